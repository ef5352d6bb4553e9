// Keeps the open page up to date at a bounded cost to the server.

import { forget, get } from "./api.js";
import { follow } from "./events.js";

/** The shortest time between two refreshes, and the interval at which the server samples events. */
const INTERVAL_MS = 1000;
/** Pressure, leases and estimates change without an event. */
const QUIET_INTERVAL_MS = 5000;
/** After a slow load, such as a filter that scans, the server gets this many times as long to itself. */
const REST_FACTOR = 5;
const LONGEST_REST_MS = 15_000;

export const live = {
  /** @type {Ui.Page | null} */
  page: null,
  /**
   * What was last loaded. It stays up while the next page loads.
   * @type {{page: Ui.Page, content: () => Ui.Child} | null}
   */
  shown: null,
  /** Why the latest load failed. @type {unknown} */
  error: null,
  connected: true,
  held: false,
};

/** @type {() => void} */
export let redraw = () => {};

/** @type {AbortController | null} */
let stream = null;
let latestLoad = 0;
let loadedAt = 0;
let restUntil = 0;
let staleUntil = 0;
let drawnAt = 0;

/** @param {() => void} draw */
export function start(draw) {
  redraw = () => {
    drawnAt = performance.now();
    draw();
  };
  document.addEventListener("visibilitychange", updateStream);
  setInterval(tick, INTERVAL_MS / 5);
}

/** @param {Ui.Page | null} page Null stops all requests. */
export async function show(page) {
  live.page = page;
  if (!page) live.shown = live.error = null;
  forget();
  updateStream();
  await refresh();
}

/** Stops or restarts the updates. */
export function toggleHold() {
  live.held = !live.held;
  updateStream();
  redraw();
}

export async function refresh() {
  const { page } = live;
  const load = ++latestLoad;
  if (!page) return;
  const startedAt = performance.now();
  restUntil = Infinity;
  const outcome = await Promise.all([page.load(), get(`stats?running=${page.runningTasks ?? 0}`)]).then(
    ([view, stats]) => ({ shown: { page, content: () => view(stats) }, error: null }),
    (error) => ({ shown: live.shown?.page === page ? live.shown : null, error }),
  );
  if (load !== latestLoad) return;
  Object.assign(live, outcome);
  loadedAt = startedAt;
  const rest = Math.min((performance.now() - startedAt) * REST_FACTOR, LONGEST_REST_MS);
  restUntil = startedAt + Math.max(INTERVAL_MS, rest);
  redraw();
}

function isWatching() {
  return live.page !== null && !live.held && !document.hidden;
}

function tick() {
  if (!isWatching()) return;
  const time = performance.now();
  const stale = loadedAt < staleUntil || live.page?.restless?.() || time - loadedAt >= QUIET_INTERVAL_MS;
  if (stale && time >= restUntil) void refresh();
  else if (time - drawnAt >= INTERVAL_MS) redraw();
}

/** A hidden tab drops its stream, since a browser has only six connections to one server. */
function updateStream() {
  if (!isWatching()) {
    stream?.abort();
    stream = null;
  } else if (!stream) {
    stream = new AbortController();
    void follow(stream.signal, noteEvent, noteConnection);
  }
}

/** @param {string} kind */
function noteEvent(kind) {
  // Sampling hides the events that follow this one closely, so only a load after the interval has seen them all.
  if (kind === "missed" || (live.page?.concerns?.(kind) ?? true)) staleUntil = performance.now() + INTERVAL_MS;
}

/** @param {boolean} connected */
function noteConnection(connected) {
  live.connected = connected;
  staleUntil = Math.max(staleUntil, performance.now());
  redraw();
}
