// One gate: what the twin believes, and why.

import { alertList } from "./alert-list.js";
import * as api from "./api.js";
import { trendChart } from "./chart.js";
import { choices, h, onChoice, show } from "./dom.js";
import { forecastPoints } from "./forecast.js";
import { leafPanel } from "./leaf.js";
import * as panels from "./panels.js";
import * as parts from "./parts.js";
import * as units from "./units.js";
import { DAY_MS, RATINGS, YEAR_MS, count, whole, years } from "./words.js";

const SPANS = { All: null, "5 years": 5 * YEAR_MS, "1 year": YEAR_MS, "30 days": 30 * DAY_MS, "1 day": DAY_MS };
const SPAN_LABELS = Object.fromEntries(Object.keys(SPANS).map((label) => [label, label]));
const GAP_NOTE = "The length over which the quoin no longer bears on the wall. Letters are ratings.";
const LIFE_NOTE = "Until the rating is CF, as it was estimated at each time.";
const YEARS = { unit: "years", of: (value) => value, format: years };
// Events that give no estimate show in nothing but the history.
const HISTORY_EVERY_MS = 30_000;

export function gateView(root, name, redraw) {
  const [heading, doubts, figures] = [h("div.heading"), h("div"), h("div.card.figures")];
  const alerts = alertList({ withGates: false });
  const [ratings, gauges, readings, log, failure, methods] = [1, 2, 3, 4, 5, 6].map(() => h("section.card"));
  const drawing = h("section.card.leaf");
  const charts = [
    trendChart({ title: "Gap", field: "gap_cm", measure: units.gap, note: GAP_NOTE }),
    trendChart({ title: "Remaining life", field: "rul_years", measure: () => YEARS, note: LIFE_NOTE }),
  ];
  const [spans, shown] = [h("div.choices", { role: "group", "aria-label": "Span" }), h("span.note")];
  const trend = h("div.stack", h("div.toolbar", shown, spans), charts[0].element);
  const outlook = h("div.stack", failure, methods);
  const estimated = h("div", h("div.pair", outlook, charts[1].element), h("div.pair.uneven", ratings, gauges));
  const known = h("div", figures, doubts, alerts.element, h("div.pair", drawing, trend), estimated, h("div.pair.uneven", readings, log));
  known.hidden = true;
  root.replaceChildren(heading, known);

  let span = "All";
  let [gate, leaf, pointed, loaded] = [];
  let [loading, closed] = [false, false];
  onChoice(spans, (chosen) => {
    span = chosen;
    redraw();
  });
  // Pointing at a gauge in the list finds it on the leaf.
  known.addEventListener("pointerover", ({ target }) => {
    const name = target.closest("[data-gauge]")?.dataset.gauge;
    if (name === pointed) return;
    pointed = name;
    if (leaf) show(drawing, leafPanel(gate, leaf, pointed));
  });

  const historyKey = () =>
    JSON.stringify([span, units.system(), gate.estimate?.time, gate.alerts.map(({ id }) => id), gate.notice, Math.floor(Date.now() / HISTORY_EVERY_MS)]);

  /** One request at a time. A part that fails says so in its place, and is tried again. */
  async function load() {
    const key = historyKey();
    if (loading || (key === loaded && leaf)) return;
    loading = true;
    const [{ estimate }, spanMs] = [gate, SPANS[span]];
    const [shape, past] = await Promise.allSettled([
      leaf ?? api.leaf(name),
      api.history(name, spanMs && estimate && Date.parse(estimate.time) - spanMs),
    ]);
    loading = false;
    if (closed || !gate) return;
    leaf = shape.value;
    show(drawing, leaf ? leafPanel(gate, leaf, pointed) : unavailable("The leaf cannot be drawn.", shape));
    trend.classList.toggle("outdated", !past.value);
    if (!past.value) return [shown, log].forEach((place) => show(place, unavailable("The history cannot be loaded.", past)));
    loaded = key;
    drawHistory(past.value, spanMs);
    if (key !== historyKey()) load();
  }

  function drawHistory(history, spanMs) {
    show(log, panels.logPanel(history));
    if (!gate.estimate) return;
    const { points, total } = history.trend;
    const bands = { names: Object.keys(RATINGS), edges: [0, ...gate.rating_limits_cm] };
    charts[0].update({ points, ahead: forecastPoints(gate, points, spanMs), events: history.events, bands });
    charts[1].update({ points, events: history.events });
    const thinned = points.length < total ? `, thinned to ${whole(points.length)}` : "";
    show(shown, `Median and 90% interval of ${count(total, "estimate")}${thinned}`);
  }

  return {
    title: name,
    gate: name,
    update(fleet) {
      gate = fleet.gates.find((one) => one.gate === name);
      known.hidden = !gate || fleet.whole !== name;
      if (known.hidden) return show(heading, h("h1", gate ? name : `There is no gate named ${name}`));
      const vouched = fleet.live && !fleet.failures.length;
      const sign = vouched || gate.level !== "normal" ? gate : { level: "unknown", standing: "doubt" };
      const state = h(`span.pill.${parts.look(sign)}`, parts.mark(sign), sign.level === "normal" ? "No alerts" : parts.STANDINGS[sign.standing]);
      show(heading, h("div.title", h("h1", name), state), gate.lock && h("span.quiet", `Lock: ${gate.lock}`));
      show(doubts, panels.doubtList(gate));
      alerts.update(gate.alerts);
      show(readings, panels.readingPanel(gate));
      if (leaf) show(drawing, leafPanel(gate, leaf, pointed));
      figures.hidden = trend.hidden = estimated.hidden = !gate.estimate;
      if (gate.estimate) {
        figures.classList.toggle("outdated", gate.doubts.length > 0);
        show(figures, keyFigures(gate));
        show(spans, choices("span", SPAN_LABELS, span));
        // An estimate that an earlier gatetwin stored has no forecast.
        outlook.hidden = !gate.estimate.failure_probability;
        show(failure, !outlook.hidden && panels.failurePanel(gate));
        show(methods, !outlook.hidden && panels.methodPanel(gate));
        show(ratings, panels.ratingPanel(gate));
        show(gauges, panels.gaugePanel(gate));
      }
      if (fleet.live) load();
    },
    close() {
      closed = true;
      charts.forEach((chart) => chart.close());
    },
  };
}

const unavailable = (what, { reason }) => h("span.doubted", `${what} ${api.reason(reason)}`);

function keyFigures(gate) {
  const { estimate } = gate;
  const item = (name, title, content) => h(`div.${name}`, h("h2", title), content);
  return [
    item("gap", "Gap", h("div.beside", h("div", parts.gapFigure(estimate)), parts.gapScale(gate))),
    item("rating", "Rating", parts.ratingFigure(estimate)),
    item("life", "Life left", parts.lifeFigure(estimate)),
    item("due", "Repair", parts.maintenanceFigure(estimate)),
    item("data", "Last reading", parts.dataAge(gate, api.now())),
  ];
}
