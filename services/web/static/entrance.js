// Signing in and out. The token stays with this origin, and goes out only as a header that the
// page sets itself: no other site can make the browser send it, and a restart signs nobody out.

import { show } from "./dom.js";

const KEY = "gatetwin.token";
const form = document.getElementById("sign-in");
const [refusal, user, who, signOut] = ["sign-in-refusal", "user", "who", "sign-out"].map((id) =>
  document.getElementById(id),
);

/** Storage may be forbidden. The token then lasts until the page is closed. */
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

let token = stored(() => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY));
let identity = null;
let entered;

function keep(value, lasting) {
  token = value;
  stored(() => {
    for (const storage of [localStorage, sessionStorage]) storage.removeItem(KEY);
    if (value) (lasting ? localStorage : sessionStorage).setItem(KEY, value);
  });
}

/** A screen without a keyboard is started at #token=…, a part that browsers send to no server. */
export function takeFromAddress() {
  const given = location.hash.match(/^#token=([!-~]+)$/)?.[1];
  if (!given) return;
  keep(stored(() => decodeURIComponent(given))?.replace(/[^ -~]/g, "?"), true);
  history.replaceState(null, "", "#/");
}

export const credentials = () => (token ? { authorization: `Bearer ${token}` } : {});
export const userName = () => identity?.name;
export const may = (right) => Boolean(identity?.may.includes(right));
export const onEntered = (listener) => (entered = listener);

export function admit(known) {
  identity = known;
  form.hidden = true;
  form.elements.token.value = "";
  user.hidden = !known.name;
  show(who, known.name, !may("acknowledge") && " · view only");
}

/** `reason` is shown if there was a token, and it did not do. */
export function turnAway(reason) {
  const appears = form.hidden;
  identity = null;
  form.hidden = false;
  user.hidden = true;
  refusal.hidden = !token;
  show(refusal, token && reason);
  if (appears) {
    document.querySelector("dialog").close();
    form.elements.token.focus();
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  refusal.hidden = true;
  // A header cannot hold every letter, and no token has the others.
  keep(form.elements.token.value.trim().replace(/[^ -~]/g, "?"), form.elements.lasting.checked);
  entered();
});
signOut.addEventListener("click", () => {
  keep(null);
  location.reload();
});
