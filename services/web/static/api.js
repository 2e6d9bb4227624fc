// All that the page reads from the service.

const TIMEOUT_MS = 6000;
let clockAheadMs = 0;

/** The service's clock: a wall screen's own may be wrong, and would misstate the age of data. */
export const now = () => Date.now() + clockAheadMs;

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const ahead = Date.parse(response.headers.get("date")) - Date.now();
  // The header is only good to a second or two.
  clockAheadMs = Math.abs(ahead) > 5000 ? ahead : 0;
  return response;
}

async function get(path) {
  const response = await ask(path);
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  return response.json();
}

export async function fleet() {
  const [about, pooled, gates, health] = await Promise.all([
    get("api/about"),
    get("api/fleet"),
    get("api/gates"),
    ask("healthz").then((response) => response.json()),
  ]);
  return { about, pooled, gates, failure: health.error };
}

export async function history(gate, sinceMs) {
  const base = `api/gates/${encodeURIComponent(gate)}`;
  const since = sinceMs === null ? "" : `?since=${new Date(sinceMs).toISOString()}`;
  const [trend, alerts, events, notices] = await Promise.all([
    get(`${base}/trend${since}`),
    get(`${base}/alerts?limit=50`),
    get(`${base}/events?limit=50`),
    get(`${base}/notices?limit=50`),
  ]);
  return { trend, alerts, events, notices };
}
