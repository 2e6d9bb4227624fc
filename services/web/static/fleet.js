// Every gate at a glance, worst first.

import { now } from "./api.js";
import { h, show } from "./dom.js";
import * as parts from "./parts.js";
import { count, interval, ratio } from "./words.js";

const COLUMNS = ["Gate", "Rating", "Gap", "Remaining life", "Maintenance", "Alerts", "Last reading"];
const LISTED_FINDINGS = 3;
const KEY =
  "The gap is the length over which the quoin no longer bears on the wall. Large figures are " +
  "best estimates (medians), with 90% intervals under them. Choose a gate to see why.";

export function fleetView(root) {
  const summary = h("div.heading");
  const [rows, shared] = [h("tbody"), h("p.note.key.pooled")];
  const head = h("thead", h("tr", COLUMNS.map((name) => h("th", { scope: "col" }, name))));
  root.replaceChildren(
    summary,
    h("table.fleet", { "aria-label": "Gates, worst first" }, head, rows),
    h("p.note.key", KEY),
    shared,
  );
  rows.addEventListener("click", (event) => {
    const selecting = !getSelection().isCollapsed;
    if (!selecting && !event.target.closest("a")) event.target.closest("tr")?.querySelector("a").click();
  });
  return {
    title: "Fleet",
    update(gates, pooled) {
      show(summary, h("h1", headline(gates)), tally(gates));
      show(rows, gates.map(row));
      show(shared, pooled.b_ratio && pooledRatio(pooled));
    },
  };
}

function pooledRatio({ b_ratio, gates_pooled }) {
  return [
    h("b", `B ratio of the fleet: ${ratio(b_ratio.p50)}`),
    ` (${interval(b_ratio, ratio)}), from ${count(gates_pooled, "gate")}. `,
    "It is the share of B ratings on record that came from real inspections.",
  ];
}

function headline(gates) {
  const among = (...levels) => gates.filter((gate) => levels.includes(gate.level)).length;
  const [urgent, unknown] = [among("critical", "warning"), among("unknown")];
  const all = count(gates.length, "gate");
  if (urgent) return `${urgent} of ${all} ${urgent === 1 ? "needs" : "need"} attention`;
  if (unknown) return `The present condition of ${unknown} of ${all} is unknown`;
  return "No gate needs attention";
}

function tally(gates) {
  const levels = [...new Set(gates.map((gate) => gate.level))];
  const item = (level) =>
    h("li", parts.mark(level), `${gates.filter((gate) => gate.level === level).length} ${level}`);
  return h("ul.tally", levels.map(item));
}

function row(gate) {
  const { estimate } = gate;
  const cell = (name, column, ...content) => h(`td.${name}`, { "data-label": COLUMNS[column] }, content);
  const link = h("a", { href: `#/gates/${gate.gate}`, id: `gate-${gate.gate}` }, gate.gate);
  const figures = estimate
    ? [
        cell("rating", 1, parts.ratingFigure(estimate)),
        cell("gap", 2, h("div.beside", h("div", parts.gapFigure(estimate)), parts.gapScale(gate))),
        cell("life", 3, parts.lifeFigure(estimate)),
        cell("due", 4, parts.maintenanceFigure(estimate)),
      ]
    : h("td.blank", { colspan: 4 }, h("div.void", "Condition unknown"));
  return h(
    `tr.${gate.level}.${gate.outdated ? "outdated" : ""}`,
    h("th", { scope: "row" }, link),
    figures,
    cell("alerts", 5, findings(gate)),
    cell("data", 6, parts.dataAge(gate, now())),
  );
}

function findings({ findings, level, estimate }) {
  const listed = findings.length > LISTED_FINDINGS + 1 ? LISTED_FINDINGS : findings.length;
  const item = ({ level, title }) => h("li", parts.mark(level), title);
  const excluded = estimate?.excluded_gauges.length ?? 0;
  const [caveat, ...others] = estimate?.caveats ?? [];
  return h(
    "ul.brief",
    findings.slice(0, listed).map(item),
    findings.length > listed && h("li.note", `and ${findings.length - listed} more`),
    !findings.length && h("li.quiet", "None"),
    level !== "advisory" && findings[0]?.detail && h("li.advice", findings[0].detail),
    excluded > 0 && h("li.note", `${count(excluded, "gauge")} excluded`),
    caveat && h("li.note", `Caveat: ${caveat}`, others.length > 0 && ` (and ${others.length} more)`),
  );
}
