// Chooses the view, keeps it live, and says so when it is not.

import * as api from "./api.js";
import { assess, worstFirst } from "./condition.js";
import { h, show } from "./dom.js";
import { fleetView } from "./fleet.js";
import { gateView } from "./gate.js";
import { utc } from "./words.js";

const REFRESH_MS = 2000;
const main = document.querySelector("main");
const [connection, trouble, simulated] = ["connection", "trouble", "simulated"].map((id) =>
  document.getElementById(id),
);

let view;
let timer;
let round = 0;
let heardMs;

function navigate() {
  view?.close?.();
  const gate = location.hash.match(/^#\/gates\/([\w-]+)$/)?.[1];
  view = gate ? gateView(main, gate, refresh) : fleetView(main);
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const own = ++round;
  try {
    const { about, pooled, gates, failure } = await api.fleet();
    if (own !== round) return;
    simulated.hidden = !about.simulated;
    await view.update(gates.map((gate) => assess(gate, about)).sort(worstFirst), pooled);
    heardMs = api.now();
    announce(true, failure && ["The service is in trouble.", failure]);
  } catch (error) {
    if (own !== round) return;
    console.warn(error);
    const age = heardMs ? `What you see is from ${utc(heardMs)}.` : "Nothing can be shown.";
    announce(false, ["Connection lost.", `${age} The page keeps trying.`]);
  }
  if (own === round) timer = setTimeout(refresh, REFRESH_MS);
}

function announce(live, problem) {
  document.body.classList.toggle("lost", !live);
  document.title = `${live ? "" : "Connection lost · "}${view.title} · gatetwin`;
  // A clock that ticks shows that the page itself has not frozen.
  show(connection, live ? `Live · ${new Date(heardMs).toISOString().slice(11, 19)} UTC` : "Not live");
  trouble.hidden = !problem;
  show(trouble, problem && [h("b", problem[0]), ` ${problem[1]}`]);
}

addEventListener("hashchange", () => {
  navigate();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
// A browser slows the timers of a hidden tab.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
