// Numbers and times as people read them.

export const DAY_MS = 86_400_000;
export const YEAR_MS = 365.25 * DAY_MS;

export const RATINGS = { A: "excellent", B: "good", C: "fair", D: "poor", F: "failing", CF: "failed" };

const ALERT_TITLES = {
  rating: "Rating",
  remaining_life: "Short remaining life",
  maintenance_due: "Maintenance due",
  gap_jump: "Sudden jump of the gap",
  overload: "Overload",
  gauge_fault: "Gauge fault",
  model_mismatch: "Gauges disagree with the model",
  gate_silent: "No readings",
};

export function alertTitle({ kind, subject }) {
  const title = ALERT_TITLES[kind] ?? kind;
  if (kind === "rating") return `${title} ${subject}`;
  return subject ? `${title}: ${subject}` : title;
}

export const whole = (value) => Math.round(value).toLocaleString("en-US");
export const signed = (value) => (Math.round(value * 10) / 10 || 0).toFixed(1).replace("-", "−");
export const ratio = (value) => value.toFixed(2);
export const capital = (word) => word[0].toUpperCase() + word.slice(1);
export const interval = (spread, format) => `${format(spread.p05)} to ${format(spread.p95)}`;
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A forecast ends at 300 years, which therefore means that long or longer. */
export function years(value) {
  if (value >= 299.5) return "300+";
  return value < 9.95 ? value.toFixed(1) : whole(value);
}

/** Never 0% or 100%: the twin is not that sure. */
export function chance(probability) {
  if (probability > 0.99) return ">99%";
  return probability < 0.01 ? "<1%" : `${Math.round(probability * 100)}%`;
}

export const utc = (time) => `${new Date(time).toISOString().slice(0, 16).replace("T", " ")} UTC`;
export const timeOfDay = (time) => `${new Date(time).toISOString().slice(11, 19)} UTC`;

export function ago(elapsedMs) {
  const seconds = Math.abs(elapsedMs) / 1000;
  let span;
  if (seconds < 60) return "just now";
  if (seconds < 5400) span = `${Math.floor(seconds / 60)} min`;
  else if (seconds < 172_800) span = `${Math.round(seconds / 3600)} h`;
  else if (seconds < 63_000_000) span = `${Math.round(seconds / 86_400)} days`;
  else span = `${Math.round((seconds * 1000) / YEAR_MS)} years`;
  return elapsedMs < 0 ? `${span} ahead` : `${span} ago`;
}
