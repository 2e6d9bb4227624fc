// The part of an estimate's forecast that is drawn after the gap's trend.

import { YEAR_MS } from "./words.js";

// With the whole history in view, the forecast runs as long again, and at least this long.
const LEAST_YEARS = 10;

/** Points as in a trend. They end once the median has passed failure, and suit the span shown. */
export function forecastPoints({ estimate: { forecast, time }, rating_limits_cm }, points, spanMs) {
  if (!forecast || !points.length) return [];
  const [firstMs, lastMs] = [points[0], points.at(-1)].map((point) => Date.parse(point.time));
  const reachMs = spanMs ?? Math.max(lastMs - firstMs, LEAST_YEARS * YEAR_MS);
  const stands = (index) => index < 0 || forecast.p50_cm[index] < rating_limits_cm.at(-1);
  return forecast.years
    .map((years, index) => ({
      years,
      time: new Date(Date.parse(time) + years * YEAR_MS).toISOString(),
      gap_cm: { p05: forecast.p05_cm[index], p50: forecast.p50_cm[index], p95: forecast.p95_cm[index] },
    }))
    .filter((point, index) => stands(index - 1) && point.years * YEAR_MS <= reachMs)
    .filter((point) => Date.parse(point.time) > lastMs);
}
