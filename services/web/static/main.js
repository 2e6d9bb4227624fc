// Chooses the view, keeps it live, and says so when it is not.

import { onActed } from "./act.js";
import { alertsView } from "./alerts.js";
import * as api from "./api.js";
import { assessFleet } from "./condition.js";
import { choices, h, onChoice, say, show } from "./dom.js";
import * as entrance from "./entrance.js";
import { gateView } from "./gate.js";
import { mark } from "./parts.js";
import * as units from "./units.js";
import { wallView } from "./wall.js";
import { ago, count, timeOfDay, utc } from "./words.js";

const REFRESH_MS = 2000;
// A request that hangs is a lost connection too, long before it times out.
const PATIENCE_MS = 8000;
// A large fleet is asked less often, so that the page does not keep the service busy.
const REST_PER_WORK = 3;
const LONGEST_REST_MS = 10_000;

const [main, nav] = ["main", "nav"].map((name) => document.querySelector(name));
const [connection, trouble, simulated, unitChoice, skip] = ["connection", "trouble", "simulated", "units", "skip"].map(
  (id) => document.getElementById(id),
);

let view;
let timer;
let round = 0;
// The latest answer, when it came, and by when the next must have come (on this machine's clock).
let answer;
let heardMs;
let deadlineMs = Date.now() + PATIENCE_MS;
// Why the page is not live: a heading and its explanation.
let outage = null;
let announced;
let signedOut = false;

function navigate() {
  entrance.takeFromAddress();
  view?.close?.();
  const gate = location.hash.match(/^#\/gates\/([\w-]+)$/)?.[1];
  if (gate) view = gateView(main, gate, draw);
  else view = location.hash === "#/alerts" ? alertsView(main, draw) : wallView(main, draw);
  draw();
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const [own, beganMs] = [++round, performance.now()];
  let restMs = REFRESH_MS;
  try {
    const fresh = await api.fleet(view.gate);
    if (own !== round) return;
    [answer, heardMs, outage, signedOut] = [fresh, api.now(), null, false];
    entrance.admit(fresh.me);
    draw();
    restMs = Math.min(Math.max(REFRESH_MS, REST_PER_WORK * (performance.now() - beganMs)), LONGEST_REST_MS);
    deadlineMs = Date.now() + restMs + PATIENCE_MS;
  } catch (error) {
    if (own !== round) return;
    if (error instanceof api.Stranger) {
      // Nothing stays on a wall screen that could pass for the present. It goes on asking.
      [answer, heardMs, outage, signedOut] = [null, null, null, true];
      [restMs, deadlineMs] = [LONGEST_REST_MS, Date.now() + LONGEST_REST_MS + PATIENCE_MS];
      entrance.turnAway(error.message);
    } else {
      console.warn(error);
      outage = error instanceof api.Refusal ? ["The service is in trouble.", error.message] : ["Connection lost."];
    }
    draw();
  } finally {
    if (own === round) timer = setTimeout(refresh, restMs);
  }
}

function watch() {
  if (outage || Date.now() < deadlineMs) return;
  outage = ["Connection lost."];
  draw();
}

function draw() {
  const fleet = answer && assessFleet(answer);
  const waiting = fleet?.alerts.filter(({ standing }) => standing === "new") ?? [];
  document.body.classList.toggle("signed-out", signedOut);
  drawFrame(waiting);
  if (!fleet) return;
  view.update({ ...answer, ...fleet, heardMs, live: !outage });
  const news = announced ? waiting.filter(({ id }) => !announced.has(id)) : [];
  if (news.length) say(`${count(news.length, "new alert")}. ${news[0].gate}, ${news[0].level}: ${news[0].title}.`);
  announced = new Set(waiting.map(({ id }) => id));
}

function drawFrame(waiting) {
  const link = (href, label, extra) =>
    h("a", { href, id: `to-${label}`, "aria-current": view.title === label && !view.gate ? "page" : null }, label, extra);
  const badge = waiting.length > 0 && h("span.badge", mark(waiting[0]), waiting.length);
  show(nav, link("#/", "Fleet"), link("#/alerts", "Alerts", badge));
  show(unitChoice, choices("units", units.SYSTEMS, units.system()));
  simulated.hidden = !answer?.about.simulated;

  const lost = outage && (heardMs ? `What you see is from ${utc(heardMs)}.` : "Nothing can be shown.");
  const troubles = answer ? [...answer.failures, ...answer.about.problems] : [];
  const problem = outage
    ? [...outage, lost, "The page keeps trying."]
    : troubles.length > 0 && ["The service is in trouble.", ...troubles];
  trouble.hidden = !problem;
  show(trouble, problem && [h("b", problem[0]), ` ${problem.slice(1).join(" ")}`]);
  document.body.classList.toggle("lost", Boolean(outage));
  const prefix = problem ? `${problem[0].slice(0, -1)} · ` : waiting.length > 0 ? `(${waiting.length}) ` : "";
  document.title = `${prefix}${signedOut ? "Sign in" : view.title} · gatetwin`;
  // A clock that ticks shows that the page itself has not frozen.
  if (outage) show(connection, heardMs ? `Not live · last heard ${lastHeard()}` : "Not live");
  else if (signedOut) show(connection, "Not signed in");
  else if (heardMs) show(connection, `Live · ${timeOfDay(heardMs)}`);
}

/** Never "just now", which would read as live. */
function lastHeard() {
  const elapsedMs = api.now() - heardMs;
  return elapsedMs < 60_000 ? timeOfDay(heardMs) : ago(elapsedMs);
}

onActed((records) => {
  // Shown at once. The refresh also sets aside any answer that was under way, and is older.
  const changed = new Map(records.map((record) => [record.id, record]));
  answer.records &&= answer.records
    .map((record) => changed.get(record.id) ?? record)
    .filter(({ state, needs_attention }) => needs_attention || state !== "cleared");
  draw();
  refresh();
});
entrance.onEntered(refresh);
onChoice(unitChoice, (name) => {
  units.choose(name);
  draw();
});
skip.addEventListener("click", () => main.focus());
addEventListener("hashchange", () => {
  navigate();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
// A browser slows the timers of a hidden tab, and stops them while the machine sleeps.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
setInterval(watch, 1000);
navigate();
