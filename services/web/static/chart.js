// A median over time inside its 90% band, and any forecast after it, drawn by uPlot.

import { h, say, show } from "./dom.js";
import { count, interval, utc } from "./words.js";

const LONG_LIFE_YEARS = 80;
// Text on the canvas grows with the page's, from a phone to a wall screen.
const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
const font = (scale = 1) => `${Math.round(0.75 * rem()) * scale}px system-ui, sans-serif`;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

/**
 * `field` names the spread in a trend point, and `measure()` gives its `unit`, the conversion `of`
 * the service's figures to it, and their `format`. `update` takes the points, the `events` to mark
 * and, for a chart of the gap, the points `ahead` and `bands`: their `names` and their `edges`.
 */
export function trendChart({ title, field, measure, note }) {
  const readout = h("span.note.readout");
  const label = `${title} over time. The arrow keys step through the estimates.`;
  const canvas = h("div.chart", { tabindex: 0, role: "img", "aria-label": label });
  const heading = h("h2", title);
  const caption = h("p.note", note);
  const element = h("section.card.trend", h("div.card-head", heading, readout), canvas, caption);
  let shown = { points: [], ahead: [], events: [], top: 1 };
  let plot;
  let drawnRem;
  const size = () => ({ width: canvas.clientWidth, height: canvas.clientHeight });

  function describe(index) {
    const point = [...shown.points, ...shown.ahead][index ?? shown.points.length - 1];
    if (!point) return show(readout, "No estimates in this span");
    const { unit, of, format } = measure();
    const [spread, number] = [point[field], (value) => format(of(value))];
    const value = h("b", `${number(spread.p50)} ${unit}`);
    const when = point.years ? `Forecast, ${count(point.years, "year")} on` : utc(point.time);
    show(readout, `${when}: `, value, ` (${interval(spread, number)})`);
  }

  function create() {
    const axis = { stroke: colour("--muted"), font: font(), ticks: { show: false } };
    const grid = { stroke: colour("--faint"), width: 1 };
    const edge = { stroke: colour("--band"), width: 1, points: { show: false } };
    const median = { stroke: colour("--ink"), width: rem() / 10 };
    const dashed = { ...median, dash: [5 * uPlot.pxRatio, 4 * uPlot.pxRatio], points: { show: false } };
    const options = {
      ...size(),
      padding: [10, 1.8 * rem(), 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { range: timeRange }, y: { range: () => [0, shown.top] } },
      axes: [
        { ...axis, grid: { show: false }, space: tickSpace, size: 2.75 * rem(), values: TIME_LABELS },
        { ...axis, grid, space: 2 * rem(), size: 2.75 * rem() },
      ],
      series: [{}, edge, edge, { ...median, points: { size: 4, space: 12 } }, edge, edge, dashed],
      bands: [
        { series: [1, 2], fill: colour("--band") },
        { series: [4, 5], fill: colour("--band-ahead") },
      ],
      hooks: {
        setCursor: [({ cursor }) => describe(cursor.idx)],
        draw: [(plot) => annotate(plot, shown)],
      },
    };
    if (shown.bands) options.axes[1].grid = { show: false };
    return new uPlot(options, options.series.map(() => []), canvas);
  }

  canvas.addEventListener("keydown", (event) => {
    const last = shown.points.length + shown.ahead.length - 1;
    const at = plot?.cursor.idx ?? shown.points.length - 1;
    const index = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (index === undefined || last < 0) return;
    event.preventDefault();
    const within = Math.min(Math.max(index, 0), last);
    plot.setCursor({ left: plot.valToPos(plot.data[0][within], "x"), top: 1 });
    // Estimates can lie closer than a pixel, and the cursor alone would stick at one of them.
    describe((plot.cursor.idx = within));
    say(readout.textContent);
  });
  const resizing = new ResizeObserver(() => plot && (drawnRem === rem() ? plot.setSize(size()) : update(shown.given)));
  resizing.observe(canvas);

  function update(given) {
    const { points, ahead = [], events } = given;
    const { unit, of, format } = measure();
    const convert = ({ [field]: { p05, p50, p95 } }) => ({ p05: of(p05), p50: of(p50), p95: of(p95) });
    const [past, future] = [points.map(convert), ahead.map(convert)];
    const bands = given.bands && { ...given.bands, edges: given.bands.edges.map(of) };
    const top = bands ? gapTop(past, future, bands) : lifeTop(past);
    shown = { given, points, ahead, events, bands, top };
    if (drawnRem !== rem()) {
      plot?.destroy();
      [plot, drawnRem] = [create(), rem()];
    }
    show(heading, `${title} (${unit})`);
    const times = [...points, ...ahead].map((point) => Date.parse(point.time) / 1000);
    // The forecast starts from the latest estimate.
    const onward = future.length ? [past.at(-1), ...future] : [];
    plot.setData([times, ...columns(past, 0, times), ...columns(onward, past.length - 1, times)]);
    const high = highest(past, "p95");
    show(
      caption,
      note,
      future.length > 0 && " The pale fan is the forecast without a repair.",
      high > top && ` The axis ends at ${format(top)} ${unit}; the interval reaches ${format(high)}.`,
    );
    describe(plot.cursor.idx);
  }

  return {
    element,
    update,
    close() {
      resizing.disconnect();
      plot?.destroy();
    },
  };
}

// uPlot's table: from this tick spacing on, the label, then what is added when the year, the
// month or the day changes.
const TIME_LABELS = [
  [365 * 86_400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86_400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86_400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
];

/** Years are short labels. Spaced like dates, a phone would show only one of them. */
const tickSpace = (_, __, first, last) => (last - first > 3 * 365 * 86_400 ? 2.8 : 4.4) * rem();

function timeRange(_, first, last) {
  return first !== null && first === last ? [first - 3600, last + 3600] : [first, last];
}

/** The three series of some spreads, which begin at index `first` of the times. */
const columns = (spreads, first, times) =>
  ["p95", "p05", "p50"].map((name) => times.map((_, index) => spreads[index - first]?.[name] ?? null));

const highest = (spreads, name) => Math.max(0, ...spreads.map((spread) => spread[name]));

/** Axes start at zero, so that noise never looks like a trend. This one passes the next rating's limit. */
function gapTop(past, future, { edges }) {
  const above = (high) => edges.find((edge) => edge > high) ?? high;
  // Far beyond failure a forecast says nothing.
  return 1.1 * Math.max(above(highest(past, "p95")), Math.min(above(highest(future, "p95")), edges.at(-1)));
}

/** A young gate's interval runs to centuries, and would flatten all else. So medians set the axis. */
function lifeTop(spreads) {
  if (!spreads.length) return 1;
  const latest = spreads.at(-1);
  const past = Math.min(1.25 * highest(spreads, "p50"), LONG_LIFE_YEARS);
  const present = Math.max(1.25 * latest.p50, Math.min(1.1 * latest.p95, LONG_LIFE_YEARS));
  return Math.ceil(Math.max(Math.min(Math.max(past, present), 1.1 * highest(spreads, "p95")), 1));
}

function annotate(plot, { bands, events }) {
  const { ctx, bbox } = plot;
  const scale = uPlot.pxRatio;
  const [right, bottom] = [bbox.left + bbox.width, bbox.top + bbox.height];
  const line = (x0, y0, x1, y1) => {
    ctx.beginPath();
    ctx.moveTo(x0, y0);
    ctx.lineTo(x1, y1);
    ctx.stroke();
  };
  ctx.save();
  Object.assign(ctx, { lineWidth: scale, textAlign: "left", textBaseline: "middle" });
  ctx.font = font(scale);
  ctx.fillStyle = ctx.strokeStyle = colour("--muted");
  ctx.setLineDash([3 * scale, 4 * scale]);
  bands?.names.forEach((name, index) => {
    const y = (cm) => Math.max(plot.valToPos(cm, "y", true), bbox.top);
    const [from, to] = [y(bands.edges[index]), y(bands.edges[index + 1] ?? Infinity)];
    if (from <= bbox.top) return;
    if (index > 0) line(bbox.left, from, right, from);
    ctx.fillText(name, right + 7 * scale, (from + to) / 2);
  });
  for (const { time } of events.filter(({ event }) => event === "repair")) {
    const x = plot.valToPos(Date.parse(time) / 1000, "x", true);
    if (x < bbox.left || x > right) continue;
    line(x, bbox.top, x, bottom);
    ctx.textAlign = x > right - 3.2 * rem() * scale ? "right" : "left";
    ctx.fillText(" repair ", x, bbox.top + 0.5 * rem() * scale);
  }
  ctx.restore();
}
