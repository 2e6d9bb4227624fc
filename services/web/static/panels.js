// The cards of a gate's page.

import { h, percentOf } from "./dom.js";
import { mark } from "./parts.js";
import { RATINGS, alertTitle, chance, interval, ratio, utc, whole } from "./words.js";

// Residuals are drawn on a scale of at least this, so that noise stays small.
const RESIDUAL_SCALE_UE = 20;

export function findingList({ findings, estimate }) {
  const item = ({ level, title, detail, since }) =>
    h(
      `li.${level}`,
      mark(level),
      h("div", h("b", title), since && h("span.note", ` ${level}, raised ${utc(since)}`), h("p", detail)),
    );
  const caveat = (text) => h("li", h("div", h("b", "Caveat"), h("p", text)));
  const items = [...findings.map(item), ...(estimate?.caveats ?? []).map(caveat)];
  return items.length > 0 && h("ul.findings", items);
}

export function ratingPanel({ estimate }) {
  const row = ([name, probability]) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("b", name), ` ${RATINGS[name] ?? ""}`),
      h("td.track", h("span", { style: { width: percentOf(probability, 1) } })),
      h("td.number", chance(probability)),
    );
  const { b_ratio } = estimate;
  return [
    h("h2", "Rating probabilities"),
    h("table.bars", h("tbody", Object.entries(estimate.rating).map(row))),
    h("h2", "B ratio"),
    h("div.figure", ratio(b_ratio.p50), h("span.unit", ` ${interval(b_ratio, ratio)}`)),
    h("p.note", "The share of past B ratings that were real inspections. The lower, the faster B wears."),
  ];
}

export function gaugePanel({ estimate: { residuals_ue, excluded_gauges } }) {
  const residuals = new Map(Object.entries(residuals_ue));
  const names = [...new Set([...residuals.keys(), ...excluded_gauges])];
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const used = names.filter((name) => !excluded_gauges.includes(name));
  const reach = Math.max(RESIDUAL_SCALE_UE, ...used.map((name) => Math.abs(residuals.get(name))));
  const item = (name) => {
    const value = residuals.get(name);
    const side = (part) => percentOf(reach - Math.max(part, 0), 2 * reach);
    const bar = used.includes(name)
      ? h("span.residual", h("span", { style: { left: side(-value), right: side(value) } }))
      : h("b.excluded", "excluded");
    return h("li", h("span.name", { title: name }, name), bar, h("span.number", value?.toFixed(1) ?? "–"));
  };
  const excluded = excluded_gauges.length ? `excluded: ${excluded_gauges.join(", ")}` : "none excluded";
  return [
    h("div.card-head", h("h2", "Gauges"), h("span.note", `${used.length} in use, ${excluded}`)),
    h("ul.gauges", names.map(item)),
    h("p.note", `Measured less modelled strain, in µε. The bars reach ±${whole(reach)} µε.`),
  ];
}

export function logPanel({ alerts, events }) {
  const entries = [...alerts.map(alertEntry), ...events.map(eventEntry)];
  entries.sort((a, b) => Date.parse(b.time) - Date.parse(a.time));
  const item = ({ time, title, detail }) =>
    h("li", h("time.note", utc(time)), h("div", h("b", title), detail && h("p", detail)));
  return [
    h("h2", "Latest alerts and events"),
    entries.length ? h("ul.log", entries.map(item)) : h("p.quiet", "None so far."),
  ];
}

function alertEntry(alert) {
  const change = alert.state === "raised" ? `${alert.severity} raised` : "cleared";
  return { time: alert.time, title: `${alertTitle(alert)}, ${change}`, detail: alert.message };
}

function eventEntry({ time, event, gap_cm, rating, gauge, note }) {
  const title = { repair: "Repair", inspection: "Inspection", gauge_replaced: "Gauge replaced" }[event];
  const facts = [gap_cm !== null && `gap ${whole(gap_cm)} cm`, rating && `rating ${rating}`, gauge];
  return { time, title: [title, ...facts].filter(Boolean).join(", "), detail: note };
}

export function readingPanel({ counts, feed }) {
  const row = ([outcome, number]) => h("tr", h("th", { scope: "row" }, outcome), h("td.number", whole(number)));
  return [
    h("h2", "Readings"),
    h("table.counts", h("tbody", Object.entries(counts).map(row))),
    feed.warnings.length > 0 && h("h2", "Remarks on the files"),
    feed.warnings.map((warning) => h("p.note", warning)),
  ];
}
