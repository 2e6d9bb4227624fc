// Alerts with their actions and their audit trails, for the alert list and for a gate's page.

import { ACTIONS, ask } from "./act.js";
import * as api from "./api.js";
import { h, show } from "./dom.js";
import { may } from "./entrance.js";
import { STANDINGS, look, mark } from "./parts.js";
import { sentence } from "./units.js";
import { ago, capital, utc } from "./words.js";

export function alertList({ withGates }) {
  const element = h("ul.alerts", { tabindex: -1, "aria-label": "Alerts, worst first" });
  // For each alert whose trail is open: its entries or an error, and the record they belong to.
  const trails = new Map();
  let alerts = [];

  function draw() {
    show(element, alerts.map((alert) => row(alert, withGates, trails.get(alert.id))));
    alerts.filter(({ id }) => trails.has(id)).forEach(loadTrail);
  }

  async function loadTrail({ id, state, acknowledged, shelved }) {
    const [trail, edition] = [trails.get(id), JSON.stringify([state, acknowledged, shelved])];
    if (trail.edition === edition) return;
    trail.edition = edition;
    const loaded = await api.audit(id).then(
      (entries) => ({ entries, error: null }),
      (error) => ({ error: api.reason(error) }),
    );
    if (trail.edition !== edition) return;
    Object.assign(trail, loaded);
    draw();
    // The next refresh tries again.
    if (loaded.error) trail.edition = null;
  }

  element.addEventListener("click", ({ target }) => {
    const { action, alert: id } = target.closest("button")?.dataset ?? {};
    if (action in ACTIONS) return ask(action, alerts.filter((alert) => alert.id === id));
    if (!id) return;
    if (!trails.delete(id)) trails.set(id, {});
    draw();
  });

  return {
    element,
    update(shown) {
      alerts = shown;
      draw();
    },
  };
}

function row(alert, withGate, trail) {
  const { id, gate, title, level, state, standing, raised } = alert;
  const button = (action, label, more) =>
    h(
      `button.button.${action === "acknowledge" ? "primary" : ""}`,
      { id: `${action}-${id}`, type: "button", "data-action": action, "data-alert": id, "aria-describedby": `about-${id}`, ...more },
      label,
    );
  const offered = {
    acknowledge: standing === "new",
    shelve: state === "active" || state === "acknowledged",
    unshelve: state === "shelved",
  };
  const actions = Object.keys(ACTIONS).filter((action) => offered[action] && may("acknowledge"));
  const stateInWords = standing === "new" && state === "cleared" ? "Cleared unseen" : STANDINGS[standing];
  return h(
    `li.alert.${look(alert)}`,
    { id: `alert-${id}`, tabindex: -1 },
    h("div.sign", mark(alert), h("div", h("b", capital(level)), h("div.standing", stateInWords))),
    h(
      "div.story-of",
      h("p.what", { id: `about-${id}` }, withGate && [h("a", { href: `#/gates/${gate}` }, gate), " · "], h("b", title)),
      alert.detail && h("p.advice", alert.detail),
      h("p.note.evidence", `Raised ${utc(raised)}, ${ago(api.now() - Date.parse(raised))}. At that time: ${alert.evidence}`),
      handling(alert),
    ),
    h(
      "div.buttons",
      alert.unbooked
        ? h("span.note", "Not in the alert book yet")
        : [actions.map((action) => button(action, ACTIONS[action][0])), button("trail", "History", { "aria-expanded": Boolean(trail) })],
    ),
    trail && auditTrail(trail),
  );
}

const quoted = (comment) => comment && [" ", h("q", comment)];

function handling({ state, acknowledged, shelved, cleared, cleared_message }) {
  const done = (words, { comment }) => h("p.handling", words, quoted(comment));
  return [
    acknowledged && done(`Acknowledged by ${acknowledged.by}, ${utc(acknowledged.time)}.`, acknowledged),
    state === "shelved" && done(`Shelved by ${shelved.by} until ${utc(shelved.until)}.`, shelved),
    cleared && h("p.handling", `Cleared ${utc(cleared)}. ${sentence(cleared_message)}`),
  ];
}

function auditTrail({ entries, error }) {
  if (error) return h("p.trail", `The history cannot be shown. ${error}`);
  if (!entries) return h("p.trail.quiet", "Loading…");
  const item = ({ time, action, by, comment, until }) => {
    const who = by ? ` by ${by}` : action === "unshelved" ? ": its time ran out" : " by the twin";
    const said = by ? quoted(comment) : comment && ` · ${sentence(comment)}`;
    return h("li", h("time.note", utc(time)), h("span", h("b", capital(action)), who, until && ` until ${utc(until)}`, said));
  };
  return h("ol.trail", { "aria-label": "History" }, entries.map(item));
}
