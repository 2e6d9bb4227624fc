// A median over time inside its 90% band, drawn by uPlot.

import { h, show } from "./dom.js";
import { interval, utc } from "./words.js";

const HEIGHT = 270;
const FONT = "12px system-ui, sans-serif";
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

/**
 * `field` names the spread in a trend point. `update` takes the points, the `events` to mark and,
 * for a chart of the gap, `bands`: their `names` and their `edges`.
 */
export function trendChart({ title, field, unit, format, note }) {
  const readout = h("span.note.readout", { "aria-live": "off" });
  const label = `${title} over time. The arrow keys step through the estimates.`;
  const canvas = h("div.chart", { tabindex: 0, role: "img", "aria-label": label });
  const head = h("div.card-head", h("h2", `${title}, ${unit}`), readout);
  const element = h("section.card", head, canvas, h("p.note", note));
  let shown = { points: [], events: [] };
  let plot;

  function describe(index) {
    const point = shown.points[index ?? shown.points.length - 1];
    if (!point) return show(readout, "No estimates in this span");
    const spread = point[field];
    const value = h("b", `${format(spread.p50)} ${unit}`);
    show(readout, `${utc(point.time)}: `, value, ` (${interval(spread, format)})`);
  }

  function create() {
    const axis = { stroke: colour("--muted"), font: FONT, ticks: { show: false } };
    const grid = { stroke: colour("--faint"), width: 1 };
    const edge = { stroke: colour("--band"), width: 1, points: { show: false } };
    const options = {
      width: canvas.clientWidth,
      height: HEIGHT,
      padding: [10, 28, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { range: timeRange }, y: { range: (_, low, high) => valueRange(low, high, shown.bands) } },
      axes: [
        { ...axis, grid: { show: false }, space: tickSpace, size: 44, values: TIME_LABELS },
        { ...axis, grid, size: 44 },
      ],
      series: [{}, edge, edge, { stroke: colour("--ink"), width: 1.5, points: { size: 4, space: 12 } }],
      bands: [{ series: [1, 2], fill: colour("--band") }],
      hooks: {
        setCursor: [({ cursor }) => describe(cursor.idx)],
        draw: [(plot) => annotate(plot, shown)],
      },
    };
    if (shown.bands) options.axes[1].grid = { show: false };
    return new uPlot(options, [[], [], [], []], canvas);
  }

  canvas.addEventListener("keydown", (event) => {
    const last = shown.points.length - 1;
    const at = plot?.cursor.idx ?? last;
    const index = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (index === undefined || last < 0) return;
    event.preventDefault();
    const within = Math.min(Math.max(index, 0), last);
    plot.setCursor({ left: plot.valToPos(plot.data[0][within], "x"), top: 1 });
  });
  const resizing = new ResizeObserver(() => plot?.setSize({ width: canvas.clientWidth, height: HEIGHT }));
  resizing.observe(canvas);

  return {
    element,
    update(next) {
      shown = next;
      plot ??= create();
      const series = ["p95", "p05", "p50"].map((name) => next.points.map((one) => one[field][name]));
      plot.setData([next.points.map((one) => Date.parse(one.time) / 1000), ...series]);
      describe(plot.cursor.idx);
    },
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
const tickSpace = (_, __, first, last) => (last - first > 3 * 365 * 86_400 ? 45 : 70);

function timeRange(_, first, last) {
  return first !== null && first === last ? [first - 3600, last + 3600] : [first, last];
}

/** From zero, so that noise never looks like a trend, and up past the next rating's limit. */
function valueRange(_, high, bands) {
  if (high === null) return [0, 1];
  const next = bands?.edges.find((edge) => edge > high) ?? high;
  return [0, Math.max(next * 1.1, 1)];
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
  ctx.font = FONT.replace("12", 12 * scale);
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
    ctx.textAlign = x > right - 50 * scale ? "right" : "left";
    ctx.fillText(" repair ", x, bbox.top + 8 * scale);
  }
  ctx.restore();
}
