// Metric or US units. The service speaks metric, in its figures and in its sentences.

import { recall, remember } from "./memory.js";

export const SYSTEMS = { metric: "Metric", us: "US" };

const measure = (unit, digits, factor = 1, zero = 0) => {
  const of = (metric) => metric * factor + zero;
  const format = (value) => (Number(value.toFixed(digits)) || 0).toFixed(digits).replace("-", "−");
  const number = (metric) => format(of(metric));
  return { unit, factor, of, format, number, text: (metric) => `${number(metric)} ${unit}` };
};

const MEASURES = {
  metric: { cm: measure("cm", 0), m: measure("m", 1), "°C": measure("°C", 0) },
  us: { cm: measure("in", 1, 1 / 2.54), m: measure("ft", 1, 1 / 0.3048), "°C": measure("°F", 0, 1.8, 32) },
};

let chosen = recall("units") === "us" ? "us" : "metric";

export const system = () => chosen;
export const gap = () => MEASURES[chosen].cm;
export const level = () => MEASURES[chosen].m;
export const temperature = () => MEASURES[chosen]["°C"];

export function choose(name) {
  chosen = name;
  remember("units", name);
}

const NUMBER = String.raw`-?\d+(?:,\d{3})*(?:\.\d+)?`;
// "230 cm", "0 to 460 cm" and "230 cm (90% interval 225 to 235)", but no part of a name.
const QUANTITY = new RegExp(
  String.raw`(?<![\w.-])(?:(${NUMBER}) to )?(${NUMBER}) (cm|m|°C)(?![\w/²])` +
    String.raw`(?: \(90% interval (${NUMBER}) to (${NUMBER})(?: \3)?\))?`,
  "g",
);

/** A sentence of the twin's, in the chosen units. What people wrote is never passed through this. */
export function sentence(text) {
  if (chosen === "metric") return text;
  return text.replace(QUANTITY, (_, from, value, unit, low, high) => {
    const own = MEASURES[chosen][unit];
    // A difference of temperatures has no zero point.
    const scale = unit === "°C" && text.includes(" minus ") ? (one) => one * own.factor : own.of;
    const convert = (digits) => own.format(scale(Number(digits.replaceAll(",", ""))));
    const interval = low ? ` (90% interval ${convert(low)} to ${convert(high)})` : "";
    return `${from ? `${convert(from)} to ` : ""}${convert(value)} ${own.unit}${interval}`;
  });
}
