// All that the page asks of the service.

import { credentials } from "./entrance.js";

const TIMEOUT_MS = 20_000;
const POOLED_EVERY_MS = 30_000;
const MOST_ALERTS = 10_000;
let clockAheadMs = 0;
let pooled = { askedMs: -Infinity };

/** The service's clock: a wall screen's own may be wrong, and would misstate the age of data. */
export const now = () => Date.now() + clockAheadMs;

/** The service answered, and said no. */
export class Refusal extends Error {}
/** It does not show anything to this token, or without one. */
export class Stranger extends Refusal {}

async function ask(path, options) {
  const headers = { ...options?.headers, ...credentials() };
  const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  const ahead = Date.parse(response.headers.get("date")) - Date.now();
  // The header is only good to a second or two.
  clockAheadMs = Math.abs(ahead) > 5000 ? ahead : 0;
  const body = await response.json();
  if (response.status === 401) throw new Stranger(body.error);
  if (!response.ok) throw new Refusal(body.error ?? `The service answered ${response.status}.`);
  return body;
}

/**
 * Gates are still shown when the service fails in a part. `failures` then says why.
 * Only the gate named `whole` comes with its forecast and its gauges.
 */
export async function fleet(whole) {
  const me = await ask("api/me");
  if (!me.may.includes("view")) throw new Stranger(`This is the token of ${me.name}, who may not view the gates.`);
  const failures = new Set();
  const tolerant = (path) =>
    ask(path).catch((error) => {
      if (!(error instanceof Refusal)) throw error;
      failures.add(error.message);
      return null;
    });
  const due = performance.now() - pooled.askedMs > POOLED_EVERY_MS || !pooled.summary?.b_ratio;
  const [about, briefs, records, summary] = await Promise.all([
    ask("api/about"),
    ask("api/gates?brief=true"),
    tolerant(`api/alerts?state=open&limit=${MOST_ALERTS}`),
    due && tolerant("api/fleet"),
    tolerant("healthz"),
  ]);
  if (due) pooled = { summary, askedMs: performance.now() };
  const statuses = await Promise.all(briefs.map((brief) => (brief.gate === whole ? ask(ofGate(whole)) : brief)));
  return { me, about, statuses, whole, records, pooled: pooled.summary, failures: [...failures] };
}

const ofGate = (gate) => `api/gates/${encodeURIComponent(gate)}`;
const ofAlert = (id) => `api/alerts/${encodeURIComponent(id)}`;

export async function history(gate, sinceMs) {
  const since = sinceMs === null ? "" : `?since=${new Date(sinceMs).toISOString()}`;
  const [trend, alerts, events, notices] = await Promise.all([
    ask(`${ofGate(gate)}/trend${since}`),
    ask(`${ofGate(gate)}/alerts?limit=50`),
    ask(`${ofGate(gate)}/events?limit=50`),
    ask(`${ofGate(gate)}/notices?limit=50`),
  ]);
  return { trend, alerts, events, notices };
}

export const leaf = (gate) => ask(`${ofGate(gate)}/leaf`);
export const audit = (id) => ask(`${ofAlert(id)}/audit`);

export const cleared = (gate, limit) =>
  ask(`api/alerts?${new URLSearchParams({ state: "cleared", limit, ...(gate && { gate }) })}`);

export const act = (id, action, body) =>
  ask(`${ofAlert(id)}/${action}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  });

export const reason = (error) => (error instanceof Refusal ? error.message : "The service did not answer.");
