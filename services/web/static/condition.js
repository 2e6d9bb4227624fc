// What a gate's status means to an operator. Only the twin's alerts give a gate a colour.

import { now } from "./api.js";
import { YEAR_MS, alertTitle, ago, years } from "./words.js";

// "unknown": the twin cannot vouch for the gate. That is worse than an advisory, and is not calm.
const LEVELS = ["critical", "warning", "unknown", "advisory", "normal"];
const rank = (level) => LEVELS.indexOf(level);

/** The status with `findings` (worst first), the `level` of the worst, and the age of its data. */
export function assess(status, about) {
  const ageMs = status.latest_reading && now() - Date.parse(status.latest_reading);
  const stale = ageMs !== null && Math.abs(ageMs) > about.stale_after_minutes * 60_000;
  const findings = status.alerts.map(alertFinding);
  const doubt = (title, detail) => findings.push({ level: "unknown", title, detail });

  for (const error of status.feed.errors) doubt("Readings cannot be fetched", error);
  if (!status.estimate) doubt("No estimate yet", whyNoEstimate(status));
  else if (status.notice) doubt("No new estimate", status.notice.message);
  if (status.feed.catching_up && stale) {
    doubt("Loading history", "These figures are of the past, until the twin has caught up.");
  } else if (stale && ageMs > 0) {
    doubt("Stale data", `The newest reading was taken ${ago(ageMs)}. Check the logger and its link.`);
  } else if (stale) {
    doubt("Clock ahead", `The newest reading is dated ${ago(ageMs)}. Check the logger's time zone.`);
  }
  findings.sort((a, b) => rank(a.level) - rank(b.level));
  const outdated = stale || Boolean(status.notice);
  return { ...status, findings, level: findings[0]?.level ?? "normal", ageMs, stale, outdated };
}

/** A message opens with its evidence, which is as old as the alert. What to do stays true. */
function alertFinding(alert) {
  const [evidence, ...advice] = alert.message.split(/(?<=\.) (?=[A-Z])/);
  const { severity: level, time: since } = alert;
  return { level, title: alertTitle(alert), detail: advice.join(" "), evidence, since };
}

function whyNoEstimate({ notice, latest_reading, counts }) {
  if (notice) return notice.message;
  if (latest_reading) return "The readings so far hold no whole lockage. The first estimate follows one.";
  return counts.misdated + counts.held > 0
    ? "Every reading so far was set aside for its date. Check the logger's clock and the settings."
    : "No reading has arrived. The condition of this gate is unknown.";
}

export function worstFirst(a, b) {
  const gap = (gate) => gate.estimate?.gap_cm.p50 ?? Number.MAX_VALUE;
  return rank(a.level) - rank(b.level) || gap(b) - gap(a) || a.gate.localeCompare(b.gate);
}

/** [rating, probability] */
export function likeliestRating(estimate) {
  return Object.entries(estimate.rating).reduce((best, one) => (one[1] >= best[1] ? one : best));
}

/** The estimate counts from its own time, which may be long past. */
export function maintenance(estimate) {
  const due = new Date(Date.parse(estimate.time) + estimate.maintain_in_years * YEAR_MS);
  const left = (due - now()) / YEAR_MS;
  if (left < 0.05) return { value: "Now", note: "repair is due" };
  if (!(left < 100)) return { value: "Not due", note: "for over 100 years" };
  const month = left < 3 ? "short" : undefined;
  const value = due.toLocaleDateString("en-US", { year: "numeric", month, timeZone: "UTC" });
  return { value, note: `in ${years(left)} years` };
}
