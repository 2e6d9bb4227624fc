// Pieces that the fleet and the gate share.

import { likeliestRating, maintenance } from "./condition.js";
import { h, percentOf, svg } from "./dom.js";
import * as units from "./units.js";
import { RATINGS, ago, chance, interval, utc, years } from "./words.js";

// Outline, sign, and the sign's baseline.
const SHAPES = {
  critical: ["M2.5 2.5h19v19h-19z", "!!", 17],
  warning: ["M12 2.5 22.5 21.5h-21z", "!", 19.3],
  advisory: ["M12 2a10 10 0 1 0 .01 0z", "i", 17],
  unknown: ["M12 1.5 22.5 12 12 22.5 1.5 12z", "?", 16.7],
};

export const STANDINGS = {
  new: "Unacknowledged",
  acknowledged: "Acknowledged",
  shelved: "Shelved",
  cleared: "Cleared",
  doubt: "Unknown",
  normal: "Normal",
};

/** The classes that give a gate or a finding its colour and weight. */
export const look = ({ level, standing }) => `${level}.is-${standing}`;

/** The level is a shape. It is solid until acknowledged, then hollow, and dashed while shelved. */
export function mark({ level, standing }) {
  if (!(level in SHAPES)) return false;
  const [d, sign, y] = SHAPES[level];
  const label = standing === "doubt" ? level : `${level}, ${STANDINGS[standing].toLowerCase()}`;
  return svg(
    `svg.mark.${look({ level, standing })}`,
    { viewBox: "0 0 24 24", role: "img", "aria-label": label },
    svg("path", { d }),
    svg("text", { x: 12, y }, sign),
  );
}

const figure = (value, unit, note) => [
  h("div.figure", value, unit && h("span.unit", ` ${unit}`)),
  h("div.note", note),
];

export function ratingFigure(estimate) {
  const [rating, probability] = likeliestRating(estimate);
  return figure(rating, RATINGS[rating], `${chance(probability)} likely`);
}

export function gapFigure({ gap_cm }) {
  const { number, unit } = units.gap();
  return figure(number(gap_cm.p50), unit, interval(gap_cm, number));
}

export function gapInWords({ gap_cm }) {
  const { number, text, unit } = units.gap();
  return `Gap ${text(gap_cm.p50)}, 90% interval ${interval(gap_cm, number)} ${unit}`;
}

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
  return h(
    "div.scale",
    { role: "img", "aria-label": gapInWords(estimate) },
    Object.keys(RATINGS).map((name, index) =>
      h("span.band", span(edges[index], edges[index + 1]), h("span", name)),
    ),
    h("span.interval", span(p05, p95)),
    h("span.pointer", { style: { left: percentOf(p50, end) } }),
  );
}
