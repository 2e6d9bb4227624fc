// The cards of a gate's page.

import { h, percentOf } from "./dom.js";
import { look, mark } from "./parts.js";
import * as units from "./units.js";
import { RATINGS, alertTitle, chance, interval, ratio, signed, utc, whole } from "./words.js";

// Residuals are drawn on a scale of at least this, so that noise stays small.
const RESIDUAL_SCALE_UE = 20;
const LISTED_NOTICES = 5;

const FAILURE_SPANS = {
  within_1_year: "Within 1 year",
  within_5_years: "Within 5 years",
  within_10_years: "Within 10 years",
};
const METHODS = {
  growth: "Growth law",
  gamma: "Gamma process",
  markov: "Markov chain",
  random_walk: "Random walk",
};

const OUTCOMES = {
  used: ["Used", ""],
  duplicate: ["Repeated", "counted once"],
  late: ["Late", "kept, but not used"],
  misdated: ["Wrongly dated", "kept, but not used"],
  unusable: ["Without water levels", "kept, but not used"],
  held: ["Held", "until the next confirms its date"],
};

/** What keeps the twin from vouching for the gate, and the caveats of its estimate. */
export function doubtList({ doubts, estimate }) {
  const item = (doubt) => h(`li.${look(doubt)}`, mark(doubt), h("p", h("b", doubt.title), " ", doubt.detail));
  const caveat = (text) => h("li", h("p", h("b", "Caveat"), " ", units.sentence(text)));
  const items = [...doubts.map(item), ...(estimate?.caveats ?? []).map(caveat)];
  return items.length > 0 && h("ul.doubts", items);
}

function barRow(label, share, figure = chance(share)) {
  return h(
    "tr",
    h("th", { scope: "row" }, label),
    h("td.track", h("span", { style: { width: percentOf(share, 1) } })),
    h("td.number", figure),
  );
}

export function failurePanel({ estimate: { failure_probability } }) {
  const row = ([name, label]) => barRow(label, failure_probability[name]);
  return [
    h("h2", "Probability of failure"),
    h("table.bars.wide", h("tbody", Object.entries(FAILURE_SPANS).map(row))),
    h("p.note", "That the gap reaches rating CF by then, or has already, if nothing is repaired."),
  ];
}

export function methodPanel({ estimate: { prognosis_weights } }) {
  const weights = Object.entries(prognosis_weights).sort((a, b) => b[1] - a[1]);
  const row = ([name, share]) => barRow(METHODS[name] ?? name, share, `${whole(100 * share)}%`);
  const note =
    weights.length > 1
      ? "A method gains weight as it predicts this gate's growth better than the others."
      : "The settings choose this method alone.";
  return [h("h2", "Methods behind the forecast"), h("table.bars.wide", h("tbody", weights.map(row))), h("p.note", note)];
}

export function ratingPanel({ estimate }) {
  const row = ([name, probability]) => barRow([h("b", name), ` ${RATINGS[name] ?? ""}`], probability);
  const { b_ratio } = estimate;
  return [
    h("h2", "Rating probabilities"),
    h("table.bars", h("tbody", Object.entries(estimate.rating).map(row))),
    h("h2", "B ratio"),
    h("div.figure", ratio(b_ratio.p50), h("span.unit", ` ${interval(b_ratio, ratio)}`)),
    h("p.note", "For the engineer: the share of B ratings on record that came from real inspections. The lower, the sooner a gate leaves B."),
  ];
}

export function gaugePanel({ estimate: { residuals_ue, excluded_gauges } }) {
  const residuals = new Map(Object.entries(residuals_ue));
  const names = [...new Set([...residuals.keys(), ...excluded_gauges])];
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const used = names.filter((name) => !excluded_gauges.includes(name));
  const reach = Math.max(RESIDUAL_SCALE_UE, ...used.map((name) => Math.abs(residuals.get(name))));
  // Names are shown whole, since they often differ only at their ends.
  const nameWidth = `${Math.min(Math.max(4, ...names.map((name) => name.length)), 30)}ch`;
  const columns = { style: { gridTemplateColumns: `minmax(0, ${nameWidth}) minmax(4.1rem, 1fr) 3.2rem` } };
  const item = (name) => {
    const value = residuals.get(name);
    const side = (part) => percentOf(reach - Math.max(part, 0), 2 * reach);
    const bar = used.includes(name)
      ? h("span.residual", h("span", { style: { left: side(-value), right: side(value) } }))
      : h("b.excluded", "excluded");
    return h("li", { ...columns, "data-gauge": name }, h("span", name), bar, h("span.number", value === undefined ? "–" : signed(value)));
  };
  const excluded = excluded_gauges.length ? `excluded: ${excluded_gauges.join(", ")}` : "none excluded";
  const head = (summary) => h("div.card-head", h("h2", "Gauge residuals"), h("span.note", summary));
  if (!residuals.size) {
    return [head(excluded), h("p.quiet", "This estimate used no strains. Residuals follow the next lockage.")];
  }
  return [
    head(`${used.length} in use, ${excluded}`),
    h("ul.gauges", { style: { columnWidth: `calc(${nameWidth} + 8rem)` } }, names.map(item)),
    h("p.note", `Measured less modelled strain at the latest lockage, in µε. The bars reach ±${whole(reach)} µε.`),
  ];
}

export function logPanel({ alerts, events, notices }) {
  const entries = [...alerts.map(alertEntry), ...events.map(eventEntry)];
  entries.sort((a, b) => Date.parse(b.time) - Date.parse(a.time));
  const item = ({ time, title, detail }) =>
    h("li", h("time.note", utc(time)), h("div", title && h("b", title), detail && h("p", detail)));
  const latest = notices
    .filter(({ message }, index) => notices.findIndex((one) => one.message === message) === index)
    .slice(0, LISTED_NOTICES)
    .map(({ time, message }) => item({ time, detail: units.sentence(message) }));
  return [
    latest.length > 0 && [h("h2", "Latest notices from the twin"), h("ul.log.notices", latest)],
    h("h2", "Latest alerts and events"),
    entries.length ? h("ul.log.scrolls", { tabindex: 0, "aria-label": "Latest alerts and events" }, entries.map(item)) : h("p.quiet", "None so far."),
  ];
}

function alertEntry(alert) {
  const change = alert.state === "raised" ? `alert raised (${alert.severity})` : "alert cleared";
  return { time: alert.time, title: `${alertTitle(alert)} · ${change}`, detail: units.sentence(alert.message) };
}

function eventEntry({ time, event, gap_cm, rating, gauge, note }) {
  const title = { repair: "Repair", inspection: "Inspection", gauge_replaced: "Gauge replaced" }[event];
  const facts = [gap_cm !== null && `gap ${units.gap().text(gap_cm)}`, rating && `rating ${rating}`, gauge];
  return { time, title: [title, ...facts].filter(Boolean).join(", "), detail: note };
}

export function readingPanel({ counts, feed }) {
  const row = ([outcome, [name, fate]]) =>
    h(
      "tr",
      h("th", { scope: "row" }, name, counts[outcome] > 0 && fate && h("div.note", fate)),
      h("td.number", whole(counts[outcome])),
    );
  return [
    h("h2", "Readings"),
    h("table.counts", h("tbody", Object.entries(OUTCOMES).map(row))),
    feed.warnings.length > 0 && h("h2", "Remarks on the files"),
    feed.warnings.map((warning) => h("p.note", warning)),
  ];
}
