// The alerts of the whole fleet, to filter and to act on.

import { ask } from "./act.js";
import { alertList } from "./alert-list.js";
import * as api from "./api.js";
import { alertFinding } from "./condition.js";
import { choices, h, onChoice, show } from "./dom.js";
import { may } from "./entrance.js";
import { STANDINGS } from "./parts.js";
import { capital, count, whole } from "./words.js";

const FILTERS = ["open", "new", "acknowledged", "shelved", "cleared"];
const PAGE = 100;
const MOST_CLEARED = 1000;
const CLEARED_EVERY_MS = 10_000;

export function alertsView(root, redraw) {
  const list = alertList({ withGates: true });
  const states = h("div.choices", { role: "group", "aria-label": "State" });
  const levels = ["critical", "warning", "advisory"].map((level) => h("option", { value: level }, capital(level)));
  const severity = h("select", h("option", { value: "" }, "Any"), levels);
  const search = h("input", { type: "search" });
  const [summary, empty] = [h("span.quiet"), h("p.empty")];
  const [all, more] = [h("button.button", { type: "button" }), h("button.button", { type: "button" }, "Show more")];
  all.hidden = more.hidden = true;
  root.replaceChildren(
    h("div.heading", h("h1", "Alerts"), summary),
    h("div.toolbar.filters", states, h("label.inline", "Severity", severity), h("label.inline", "Search", search), all),
    list.element,
    empty,
    more,
  );

  let [state, listed, waiting] = ["open", PAGE, []];
  let past = {};
  let closed = false;

  onChoice(states, (chosen) => {
    [state, listed, past] = [chosen, PAGE, {}];
    redraw();
  });
  [severity, search].forEach((field) => field.addEventListener("input", redraw));
  all.addEventListener("click", () => ask("acknowledge", waiting));
  more.addEventListener("click", () => {
    listed += PAGE;
    redraw();
  });

  /** Loads the cleared alerts now and then, and whenever the open ones have changed. */
  async function loadCleared(open, gate) {
    const key = JSON.stringify([gate, open.map(({ id }) => id), Math.floor(Date.now() / CLEARED_EVERY_MS)]);
    if (key === past.key) return;
    past = { ...past, key };
    const loaded = await api.cleared(gate, MOST_CLEARED).then(
      (records) => ({ records }),
      (error) => ({ error: api.reason(error) }),
    );
    if (closed || key !== past.key) return;
    past = { key, ...loaded };
    redraw();
  }

  function nothing({ records, live }, filtered) {
    if (state === "cleared" && !past.records) return past.error ?? "Loading…";
    if (!live || !records) return "Whether there are alerts is not known at present.";
    if (filtered) return "No alert matches these filters.";
    return `No ${label(state).toLowerCase()} alerts.`;
  }

  return {
    title: "Alerts",
    update(fleet) {
      const wanted = search.value.trim().toLowerCase();
      if (state === "cleared") loadCleared(fleet.alerts, fleet.gates.find(({ gate }) => gate.toLowerCase() === wanted)?.gate);
      const matches = ({ level, gate, title, kind }) =>
        [level, ""].includes(severity.value) && `${gate} ${title} ${kind}`.toLowerCase().includes(wanted);
      const open = fleet.alerts.filter(matches);
      const among = (name) => open.filter(({ standing }) => name === "open" || standing === name);
      const chosen = state === "cleared" ? (past.records ?? []).map(alertFinding).filter(matches) : among(state);
      const shown = chosen.slice(0, listed);
      const counted = (name) => [name, [label(name), name !== "cleared" && h("span.count", ` ${whole(among(name).length)}`)]];
      show(states, choices("state", Object.fromEntries(FILTERS.map(counted)), state));
      list.update(shown);

      waiting = shown.filter(({ standing, unbooked }) => standing === "new" && !unbooked);
      all.hidden = waiting.length < 2 || !may("acknowledge");
      [more.hidden, empty.hidden] = [shown.length === chosen.length, shown.length > 0];
      show(all, `Acknowledge these ${waiting.length}`);
      show(empty, nothing(fleet, wanted || severity.value));
      const doubted = fleet.gates.filter(({ doubts }) => doubts.length).length;
      const cut = state === "cleared" && past.records?.length === MOST_CLEARED;
      show(
        summary,
        cut && `Only ${whole(MOST_CLEARED)} are loaded. Search for a gate's whole name to load its own. `,
        doubted > 0 && h("a.doubted", { href: "#/" }, `The condition of ${count(doubted, "gate")} is unknown`),
      );
    },
    close: () => (closed = true),
  };
}

const label = (filter) => STANDINGS[filter] ?? "Open";
