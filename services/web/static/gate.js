// One gate: what the twin believes, and why.

import * as api from "./api.js";
import { trendChart } from "./chart.js";
import { h, show } from "./dom.js";
import { forecastPoints } from "./forecast.js";
import * as panels from "./panels.js";
import * as parts from "./parts.js";
import { DAY_MS, RATINGS, YEAR_MS, count, whole, years } from "./words.js";

const SPANS = { All: null, "5 years": 5 * YEAR_MS, "1 year": YEAR_MS, "30 days": 30 * DAY_MS, "1 day": DAY_MS };
const GAP_NOTE = "The length over which the quoin no longer bears on the wall. Letters are ratings.";
const LIFE_NOTE = "Until the rating is CF, as it was estimated at each time.";

export function gateView(root, name, refresh) {
  const [heading, findings, figures] = [h("div.heading"), h("div"), h("div.card.figures")];
  const [ratings, gauges, readings, log] = [1, 2, 3, 4].map(() => h("section.card"));
  const [failure, methods] = [1, 2].map(() => h("section.card"));
  const outlook = h("div.pair", failure, methods);
  const charts = [
    trendChart({ title: "Gap", field: "gap_cm", unit: "cm", format: whole, note: GAP_NOTE }),
    trendChart({ title: "Remaining life", field: "rul_years", unit: "years", format: years, note: LIFE_NOTE }),
  ];
  const [spans, shown] = [h("div.spans", { role: "group", "aria-label": "Span" }), h("span.note")];
  const estimated = h(
    "div",
    h("div.toolbar", shown, spans),
    h("div.pair", charts.map((chart) => chart.element)),
    outlook,
    h("div.pair.uneven", ratings, gauges),
  );
  const past = h("div.pair.uneven", readings, log);
  figures.hidden = estimated.hidden = past.hidden = true;
  const back = h("a.back", { href: "#/" }, "← All gates");
  root.replaceChildren(back, heading, figures, findings, estimated, past);

  let span = "All";
  let loaded;
  let closed = false;
  spans.addEventListener("click", ({ target }) => {
    if (!target.matches("button")) return;
    span = target.textContent;
    refresh();
  });

  async function loadHistory(gate) {
    // Events that give no estimate show in nothing but the history, hence the half minute.
    const key = JSON.stringify([span, gate.estimate, gate.alerts, gate.notice, Math.floor(Date.now() / 30_000)]);
    if (key === loaded) return;
    const since = SPANS[span] && gate.estimate && Date.parse(gate.estimate.time) - SPANS[span];
    const asked = span;
    const history = await api.history(name, since);
    if (closed || asked !== span) return;
    loaded = key;
    show(log, panels.logPanel(history));
    if (!gate.estimate) return;
    const { points, total } = history.trend;
    const bands = { names: Object.keys(RATINGS), edges: [0, ...gate.rating_limits_cm] };
    const ahead = forecastPoints(gate, points, SPANS[span]);
    charts[0].update({ points, ahead, events: history.events, bands });
    charts[1].update({ points, events: history.events });
    const thinned = points.length < total ? `, thinned to ${whole(points.length)}` : "";
    show(shown, `Median and 90% interval of ${count(total, "estimate")}${thinned}. Times are UTC.`);
  }

  return {
    title: name,
    async update(gates) {
      const gate = gates.find((one) => one.gate === name);
      figures.hidden = estimated.hidden = !gate?.estimate;
      past.hidden = !gate;
      show(findings, gate && panels.findingList(gate));
      if (!gate) return show(heading, h("h1", `There is no gate named ${name}`));
      show(heading, h("h1", name), !gate.findings.length && h("span.quiet", "No active alerts"));
      show(readings, panels.readingPanel(gate));
      if (gate.estimate) {
        figures.classList.toggle("outdated", gate.outdated);
        show(figures, keyFigures(gate));
        show(spans, Object.keys(SPANS).map((label, index) => spanButton(label, index, span)));
        // An estimate that an earlier gatetwin stored has no forecast.
        outlook.hidden = !gate.estimate.failure_probability;
        show(failure, !outlook.hidden && panels.failurePanel(gate));
        show(methods, !outlook.hidden && panels.methodPanel(gate));
        show(ratings, panels.ratingPanel(gate));
        show(gauges, panels.gaugePanel(gate));
      }
      await loadHistory(gate);
    },
    close() {
      closed = true;
      charts.forEach((chart) => chart.close());
    },
  };
}

function spanButton(label, index, chosen) {
  return h("button", { id: `span-${index}`, "aria-pressed": label === chosen }, label);
}

function keyFigures(gate) {
  const { estimate } = gate;
  const item = (name, title, content) => h(`div.${name}`, h("h2", title), content);
  return [
    item("rating", "Rating", parts.ratingFigure(estimate)),
    item("gap", "Gap", h("div.beside", h("div", parts.gapFigure(estimate)), parts.gapScale(gate))),
    item("life", "Remaining life", parts.lifeFigure(estimate)),
    item("due", "Maintenance", parts.maintenanceFigure(estimate)),
    item("data", "Last reading", parts.dataAge(gate, api.now())),
  ];
}
