// Pieces that the fleet and the gate share.

import { likeliestRating, maintenance } from "./condition.js";
import { h, percentOf } from "./dom.js";
import { RATINGS, ago, chance, interval, utc, whole, years } from "./words.js";

const SIGNS = { critical: "!!", warning: "!", advisory: "i", unknown: "?" };

/** Each level has its own shape and sign, so that colour is never the only cue. */
export function mark(level) {
  const label = { role: "img", "aria-label": level, title: level };
  return level in SIGNS && h(`span.mark.${level}`, label, SIGNS[level]);
}

const figure = (value, unit, note) => [
  h("div.figure", value, unit && h("span.unit", ` ${unit}`)),
  h("div.note", note),
];

export function ratingFigure(estimate) {
  const [rating, probability] = likeliestRating(estimate);
  return figure(rating, RATINGS[rating], `${chance(probability)} likely`);
}

export const gapFigure = ({ gap_cm }) => figure(whole(gap_cm.p50), "cm", interval(gap_cm, whole));

export function lifeFigure({ rul_years }) {
  return figure(years(rul_years.p50), "years", interval(rul_years, years));
}

export function maintenanceFigure(estimate) {
  const { value, note } = maintenance(estimate);
  return figure(value, "", note);
}

export function dataAge({ latest_reading, ageMs, stale, estimate }, nowMs) {
  if (!latest_reading) return h("div.age.stale", "Never");
  return [
    h(`div.age.${stale ? "stale" : ""}`, { title: utc(latest_reading) }, ago(ageMs)),
    estimate && h("div.note", `estimate ${ago(nowMs - Date.parse(estimate.time))}`),
  ];
}

/** The last rating has no end, and is drawn half as wide as the one before. */
export const scaleEndCm = (limits) => limits.at(-1) + (limits.at(-1) - limits.at(-2)) / 2;

/** The gap's median and 90% interval against the rating bands. */
export function gapScale({ estimate, rating_limits_cm: limits }) {
  const { p05, p50, p95 } = estimate.gap_cm;
  const end = scaleEndCm(limits);
  const edges = [0, ...limits, end];
  const span = (from, to) => ({
    style: { left: percentOf(from, end), right: percentOf(end - to, end) },
  });
  const label = `Gap ${whole(p50)} cm, 90% interval ${interval(estimate.gap_cm, whole)} cm`;
  return h(
    "div.scale",
    { role: "img", "aria-label": label },
    Object.keys(RATINGS).map((name, index) =>
      h("span.band", span(edges[index], edges[index + 1]), h("span", name)),
    ),
    h("span.interval", span(p05, p95)),
    h("span.pointer", { style: { left: percentOf(p50, end) } }),
  );
}
