// The dialog for acknowledging and shelving. No refresh touches it, so nothing typed is lost.

import * as api from "./api.js";
import { h, say, show } from "./dom.js";
import { userName } from "./entrance.js";
import { recall, remember } from "./memory.js";
import { mark } from "./parts.js";
import { count } from "./words.js";

const HOUR_MS = 3_600_000;
const NAMED_ALERTS = 5;
// The button, what was done, and what it means.
export const ACTIONS = {
  acknowledge: ["Acknowledge", "Acknowledged", "It stays in view until its cause has gone."],
  shelve: ["Shelve", "Shelved", "It asks for no attention until that time, even if it clears and comes back."],
  unshelve: ["Unshelve", "Unshelved", "It returns now, unacknowledged."],
};

const dialog = document.querySelector("dialog");
const form = dialog.querySelector("form");
const { by, hours, until, comment, send, cancel } = form.elements;
const [title, about, shelving, refusal] = ["title", "about", "shelving", "refusal"].map((name) =>
  document.getElementById(`act-${name}`),
);

let task;
let sending = false;
let acted;

/** `listener` gets the records as the service has changed them. */
export const onActed = (listener) => (acted = listener);

/** Acts on just these alerts, whatever arrives while the dialog is open. */
export function ask(action, alerts) {
  const key = JSON.stringify([action, alerts.map(({ id }) => id)]);
  // A comment outlives a dialog that was closed by a slip of the hand.
  if (task?.key !== key) form.reset();
  task = { key, action, alerts };
  by.value = userName() ?? recall("name") ?? by.value;
  by.readOnly = Boolean(userName());
  describe();
  refusal.hidden = true;
  shelving.hidden = until.disabled = action !== "shelve";
  dialog.showModal();
  showUntil();
  (by.value ? comment : by).focus();
}

function describe() {
  const { action, alerts } = task;
  const [verb, , meaning] = ACTIONS[action];
  const item = (alert) => h("li", mark(alert), h("span", h("b", alert.gate), ` · ${alert.title}`));
  const more = alerts.length > NAMED_ALERTS && h("li.note", `and ${alerts.length - NAMED_ALERTS} more`);
  show(title, `${verb} ${alerts.length === 1 ? "this alert" : count(alerts.length, "alert")}`);
  show(about, h("ul.brief", alerts.slice(0, NAMED_ALERTS).map(item), more), alerts.length === 1 && h("p.note", meaning));
  show(send, verb);
}

const presetEnd = () => new Date(api.now() + hours.value * HOUR_MS).toISOString();

function showUntil() {
  if (hours.value) until.value = presetEnd().slice(0, 16);
}

async function submit() {
  const own = task;
  const body = { by: by.value.trim(), comment: comment.value.trim() };
  if (own.action === "shelve") body.until = hours.value ? presetEnd() : `${until.value.slice(0, 16)}:00Z`;
  if (body.by && !by.readOnly) remember("name", body.by);
  const done = [];
  let failure;
  try {
    for (const { id } of own.alerts) done.push(await api.act(id, own.action, body));
  } catch (error) {
    failure = error;
  }
  if (failure) {
    // Shown even if the dialog was closed meanwhile: nobody may believe that it went through.
    task = { ...own, alerts: own.alerts.slice(done.length) };
    describe();
    const unsure = "The service did not answer, so this may not have been recorded. Try again.";
    refusal.hidden = false;
    show(refusal, done.length > 0 && `${done.length} done. `, failure instanceof api.Refusal ? `Refused: ${failure.message}` : unsure);
    if (!dialog.open) dialog.showModal();
  } else {
    if (task === own) {
      task = null;
      dialog.close();
    }
    say(`${ACTIONS[own.action][1]}: ${count(done.length, "alert")}.`);
  }
  if (done.length) acted(done);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (sending) return;
  refusal.hidden = true;
  send.ariaBusy = sending = true;
  await submit().finally(() => (send.ariaBusy = sending = false));
});
hours.addEventListener("change", showUntil);
until.addEventListener("input", () => (hours.value = ""));
cancel.addEventListener("click", () => dialog.close());
