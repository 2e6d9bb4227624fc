// Every gate at a glance, worst first.

import { rank } from "./condition.js";
import { h, show } from "./dom.js";
import * as parts from "./parts.js";
import { ago, count, interval, ratio, whole } from "./words.js";

// Beyond these, gates are shown as one line each.
const MOST_TILES = 12;
const TILES_IN_A_CROWD = 8;
const LISTED_FINDINGS = 3;
const KEY = [
  [{ level: "critical", standing: "new" }, "critical"],
  [{ level: "warning", standing: "new" }, "warning"],
  [{ level: "advisory", standing: "new" }, "advisory"],
  [{ level: "unknown", standing: "doubt" }, "condition unknown"],
  [{ level: "warning", standing: "acknowledged" }, "hollow: acknowledged"],
  [{ level: "warning", standing: "shelved" }, "dashed: shelved"],
];

export function wallView(root, redraw) {
  const [summary, tiles, crowd, foot] = [h("div"), h("ul.tiles"), h("ul.crowd"), h("footer")];
  tiles.setAttribute("aria-label", "Gates, worst first");
  crowd.setAttribute("aria-label", "Further gates, worst first");
  const search = h("input", { type: "search" });
  const found = h("span.note");
  const finder = h("div.toolbar", h("label.inline", "Find a gate or lock", search), found);
  finder.hidden = true;
  search.addEventListener("input", redraw);
  root.replaceChildren(h("div.wall", summary, finder, tiles, crowd, foot));
  return {
    title: "Fleet",
    update(fleet) {
      const { gates, about, pooled } = fleet;
      const wanted = search.value.trim().toLowerCase();
      const shown = gates.filter(({ gate, lock }) => `${gate} ${lock ?? ""}`.toLowerCase().includes(wanted));
      const abnormal = shown.filter(({ level }) => level !== "normal").length;
      const large = shown.length <= MOST_TILES ? shown.length : Math.min(abnormal, TILES_IN_A_CROWD);
      finder.hidden = gates.length <= MOST_TILES && !wanted;
      tiles.dataset.columns = shown.length > MOST_TILES || large > 6 ? 4 : large > 4 || large === 3 ? 3 : Math.min(gates.length, 2);
      tiles.classList.toggle("roomy", gates.length <= 6);
      show(summary, banner(fleet));
      show(found, wanted && `${whole(shown.length)} of ${count(gates.length, "gate")}`);
      show(tiles, shown.slice(0, large).map((gate) => tile(gate, fleet.live && !fleet.failures.length)));
      show(crowd, shown.slice(large).map(line));
      [tiles.hidden, crowd.hidden] = [large === 0, large === shown.length];
      show(
        foot,
        about.story.length > 0 && h("p.story", h("b", "What to watch for. "), about.story.join(" ")),
        h("ul.key", { "aria-hidden": true }, KEY.map(([sign, words]) => h("li", parts.mark(sign), words))),
        h("p.note", "Medians, with 90% intervals under them. ", pooled?.b_ratio && pooledRatio(pooled)),
      );
    },
  };
}

const pooledRatio = ({ b_ratio, gates_pooled }) =>
  h(
    "span.pooled",
    { title: "The share of B ratings on record that came from real inspections" },
    `B ratio of the fleet: ${ratio(b_ratio.p50)} (${interval(b_ratio, ratio)}), from ${count(gates_pooled, "gate")}.`,
  );

const unacknowledged = ({ findings }) => findings.filter(({ standing }) => standing === "new");

/** A gate's worst unacknowledged alert and its doubt both count: neither may hide the other. */
function tallied(gate) {
  const [news = gate] = unacknowledged(gate);
  return news.standing === "doubt" ? [news] : [news, ...gate.doubts.slice(0, 1)];
}

function banner(fleet) {
  const [sign, words] = verdict(fleet);
  const groups = new Map();
  for (const one of fleet.gates.flatMap(tallied).sort((a, b) => rank(a) - rank(b))) {
    const name = one.standing === "new" ? one.level : parts.STANDINGS[one.standing].toLowerCase();
    groups.set(name, { worst: groups.get(name)?.worst ?? one, number: (groups.get(name)?.number ?? 0) + 1 });
  }
  const item = ([name, { worst, number }]) => h("li", parts.mark(worst), h("b", whole(number)), ` ${name}`);
  return h(
    `div.banner.${parts.look(sign)}`,
    h("div.verdict", parts.mark(sign), h("h1", words)),
    fleet.live && h("ul.tally", { "aria-label": "Gates by state" }, [...groups].map(item)),
  );
}

/** The sign and the sentence for the whole fleet. It is calm only if everything is known. */
function verdict({ gates, alerts, failures, live }) {
  const doubt = { level: "unknown", standing: "doubt" };
  const those = (test) => gates.filter((gate) => gate.findings.some(test));
  const share = ({ length }, one, many) =>
    `${whole(length)} of ${count(gates.length, "gate")} ${length === 1 ? one : many}`;
  const serious = (standing) => those((one) => one.standing === standing && one.level !== "advisory");
  const [urgent, known, unknown] = [serious("new"), serious("acknowledged"), serious("doubt")];
  const [unseen, shelved] = [those((one) => one.standing === "new"), serious("shelved")];
  const worst = (some, standing) => {
    const critical = some.some((gate) => gate.findings.some((one) => one.standing === standing && one.level === "critical"));
    return { level: critical ? "critical" : "warning", standing };
  };

  if (!live) return [doubt, "Not live: the present condition is unknown"];
  if (urgent.length) return [worst(urgent, "new"), share(unseen, "needs attention", "need attention")];
  if (failures.length) return [doubt, "The present condition cannot be confirmed"];
  if (!gates.length) return [doubt, "No gate is being watched"];
  if (unknown.length) return [doubt, `The present condition of ${share(unknown, "is unknown", "is unknown")}`];
  if (known.length) return [worst(known, "acknowledged"), share(known, "has an acknowledged alert", "have acknowledged alerts")];
  if (unseen.length) return [{ level: "advisory", standing: "new" }, share(unseen, "has a new advisory", "have new advisories")];
  // What is left belongs to gates that have been taken out of the settings.
  const left = alerts.filter(({ standing }) => standing === "new");
  if (left.length) return [left[0], `${count(left.length, "alert")} left from gates no longer watched`];
  if (shelved.length) return [worst(shelved, "shelved"), share(shelved, "has a shelved alert", "have shelved alerts")];
  return [{ level: "normal", standing: "normal" }, "No gate needs attention"];
}

const link = ({ gate }) => h("a", { href: `#/gates/${gate}`, id: `gate-${gate}` }, gate);
const age = ({ ageMs }) => (ageMs === null ? "never" : ago(ageMs));
const classes = (gate) => `${parts.look(gate)}.${gate.doubts.length ? "outdated" : ""}`;

/** Every gate that the banner counts says so, also if its worst finding is another. */
function standingOf(gate, vouched) {
  const { length } = unacknowledged(gate);
  if (length && gate.standing !== "new") return `${whole(length)} unacknowledged`;
  return vouched || gate.level !== "normal" ? parts.STANDINGS[gate.standing] : "Not confirmed";
}

function tile(gate, vouched) {
  const standing = standingOf(gate, vouched);
  const { estimate } = gate;
  const item = (title, content) => h("div", h("div.label", title), content);
  const figures = estimate
    ? [
        h(
          "div.facts",
          item("Gap", parts.gapFigure(estimate)),
          item("Rating", parts.ratingFigure(estimate)),
          item("Life left", parts.lifeFigure(estimate)),
          item("Repair", parts.maintenanceFigure(estimate)),
        ),
        parts.gapScale(gate),
      ]
    : h("div.void", "Condition unknown");
  return h(
    `li.tile.${classes(gate)}`,
    { id: `tile-${gate.gate}` },
    h("div.tile-head", parts.mark(gate), h("h2", link(gate)), h("span.standing", standing)),
    h("div.tile-body", figures, findings(gate)),
    h("div.tile-foot", h("span", remarks(gate)), h(`span.age.${gate.stale || !gate.latest_reading ? "stale" : ""}`, `Last reading ${age(gate)}`)),
  );
}

function findings({ findings, standing }) {
  const listed = findings.length > LISTED_FINDINGS ? LISTED_FINDINGS - 1 : findings.length;
  const item = (one) => {
    const over = one.state === "cleared" && "cleared unseen";
    const state = over || (["acknowledged", "shelved"].includes(one.standing) && one.standing !== standing && one.standing);
    return h("li", parts.mark(one), h("span", one.title, state && h("span.note", ` ${state}`)));
  };
  const advice = standing !== "shelved" && findings[0]?.detail;
  const [first, ...others] = findings.slice(0, listed).map(item);
  return h(
    "ul.brief",
    first ?? h("li.quiet", "No alerts"),
    advice && h("li.advice", advice),
    others,
    findings.length > listed && h("li.note", `and ${findings.length - listed} more`),
  );
}

function remarks({ estimate }) {
  const [excluded, caveats] = [estimate?.excluded_gauges.length, estimate?.caveats.length];
  return [excluded && `${count(excluded, "gauge")} excluded`, caveats && count(caveats, "caveat")].filter(Boolean).join(", ");
}

function line(gate) {
  const [worst] = gate.findings;
  const handled = ["acknowledged", "shelved"].includes(gate.standing) ? `, ${gate.standing}` : "";
  const state = gate.standing !== "new" && unacknowledged(gate).length ? `${handled} · ${standingOf(gate)}` : handled;
  const stale = gate.stale && worst.standing !== "doubt" ? " · stale" : "";
  const words = worst ? `${worst.title}${state}${stale}` : age(gate);
  return h(`li.line.${classes(gate)}`, { id: `line-${gate.gate}` }, parts.mark(gate), h("div", link(gate), h("div.what", words)));
}
