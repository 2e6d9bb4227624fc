// What a gate's status means to an operator. Only the twin's alerts, and doubt, give it a colour.

import { now } from "./api.js";
import { sentence } from "./units.js";
import { YEAR_MS, alertTitle, ago, years } from "./words.js";

// Worst first. "unknown": the twin cannot vouch for the gate, which nobody can acknowledge away.
const ORDER = [
  "critical new",
  "critical acknowledged",
  "warning new",
  "unknown doubt",
  "warning acknowledged",
  "advisory new",
  "advisory acknowledged",
  "critical shelved",
  "warning shelved",
  "advisory shelved",
  "normal normal",
  "critical cleared",
  "warning cleared",
  "advisory cleared",
];
export const rank = ({ level, standing }) => ORDER.indexOf(`${level} ${standing}`);
const NORMAL = { level: "normal", standing: "normal" };
// Months differ in length, and a reading may be a little late.
const PAUSE_MARGIN = 1.5;

/** The fleet as the views take it. `records` is null if the alert book cannot be read. */
export function assessFleet({ about, statuses, records }) {
  const known = new Set(records?.map((record) => record.id));
  // An alert that the book does not have yet is shown all the same.
  const unbooked = statuses.flatMap((status) => status.alerts).filter(({ id }) => !known.has(id));
  const alerts = [...(records ?? []), ...unbooked.map(standIn)].map(alertFinding).sort(worstAlertFirst);
  const byGate = new Map(statuses.map((status) => [status.gate, []]));
  alerts.forEach((alert) => byGate.get(alert.gate)?.push(alert));
  const gates = statuses.map((status) => assess(status, byGate.get(status.gate), about));
  return { gates: gates.sort(worstFirst), alerts };
}

const standIn = (change) => ({ ...change, raised: change.time, state: "active", needs_attention: true, unbooked: true });

/** A message opens with its evidence, which is as old as the alert. What to do stays true. */
export function alertFinding(record) {
  const [evidence, ...advice] = sentence(record.message).split(/(?<=\.) (?=[A-Z])/);
  const standing = record.needs_attention ? "new" : record.state;
  return { ...record, level: record.severity, standing, title: alertTitle(record), detail: advice.join(" "), evidence };
}

/** The status with its `findings`, the `level` and `standing` of the worst, and its data's age. */
function assess(status, alerts, about) {
  const ageMs = status.latest_reading && now() - Date.parse(status.latest_reading);
  const ahead = ageMs < -about.stale_after_minutes * 60_000;
  const silent = status.alerts.some(({ kind }) => kind === "gate_silent");
  const stale = ageMs !== null && (ahead || silent || ageMs > staleAfterMinutes(status, about) * 60_000);
  const doubts = [];
  const doubt = (title, detail) => doubts.push({ level: "unknown", standing: "doubt", title, detail: sentence(detail) });

  for (const error of status.feed.errors) doubt("Readings cannot be fetched", error);
  if (!status.estimate) doubt("No estimate yet", whyNoEstimate(status));
  else if (status.notice) doubt("No new estimate", status.notice.message);
  const loading = status.feed.catching_up && ageMs > about.stale_after_minutes * 60_000;
  if (loading) doubt("Loading history", "These figures are of the past, until the twin has caught up.");
  else if (ahead) doubt("Clock ahead", `The newest reading is dated ${ago(ageMs)}. Check the logger's time zone.`);
  else if (stale) doubt("Stale data", `The newest reading was taken ${ago(ageMs)}. Check the logger and its link.`);

  const findings = [...alerts, ...doubts].sort((a, b) => rank(a) - rank(b));
  const { level, standing } = findings[0] ?? NORMAL;
  return { ...status, alerts, doubts, findings, level, standing, ageMs, stale: stale || loading };
}

/** A gate that is read once a month is not stale after an hour. */
function staleAfterMinutes({ usual_pause_minutes, silent_after_minutes }, about) {
  const expected = Math.min(PAUSE_MARGIN * usual_pause_minutes, silent_after_minutes ?? Infinity);
  return Math.max(about.stale_after_minutes, expected);
}

function whyNoEstimate({ notice, latest_reading, counts }) {
  if (notice) return notice.message;
  if (latest_reading) return "The readings so far hold no whole lockage. The first estimate follows one.";
  return counts.misdated + counts.held > 0
    ? "Every reading so far was set aside for its date. Check the logger's clock and the settings."
    : "No reading has arrived. The condition of this gate is unknown.";
}

const byName = new Intl.Collator("en", { numeric: true }).compare;
const ratingIndex = ({ estimate, rating_limits_cm }) =>
  rating_limits_cm.filter((limit) => !estimate || estimate.gap_cm.p50 >= limit).length;

/** By rating and not by gap, so that noise does not shuffle the wall. */
const worstFirst = (a, b) => rank(a) - rank(b) || ratingIndex(b) - ratingIndex(a) || byName(a.gate, b.gate);

const worstAlertFirst = (a, b) =>
  rank(a) - rank(b) || Date.parse(b.raised) - Date.parse(a.raised) || byName(a.id, b.id);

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
