// The HTTP API. Paths are relative, so that the dashboard also works under a proxy's prefix.

const TOKEN = "sandmill.token";
const PATIENCE_MS = 30_000;

export class ApiError extends Error {
  /** @param {number} status 0 when no answer came. @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error @param {number[]} statuses */
export function hasStatus(error, ...statuses) {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

export function token() {
  return sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);
}

/** @param {string | null} value @param {boolean} [remember] Keeps it after the tab closes. */
export function setToken(value, remember = false) {
  sessionStorage.removeItem(TOKEN);
  localStorage.removeItem(TOKEN);
  if (value) (remember ? localStorage : sessionStorage).setItem(TOKEN, value);
}

/** @type {Api.Session | null} */
export let session = null;

export async function openSession() {
  session = await get("session");
}

export const isAdmin = () => session?.role === "admin";

let clockError = 0;

/** The server's time in milliseconds, since the browser's clock may be wrong. */
export function now() {
  return Date.now() + clockError;
}

/** @param {Response} response @param {number} sentAt */
function compareClocks(response, sentAt) {
  // The header has whole seconds, so it can only reveal a large error.
  const error = Date.parse(response.headers.get("date") ?? "") + 500 - Date.now();
  if (Date.now() - sentAt < 500 && Math.abs(error - clockError) > 2000) clockError = error;
}

/** @param {string} path What follows `/v1/`. @param {RequestInit} [options] */
export async function request(path, options = {}) {
  const headers = new Headers(options.headers);
  if (token()) headers.set("authorization", `Bearer ${token()}`);
  const sentAt = Date.now();
  const response = await fetch(`v1/${path}`, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new ApiError(0, "The server does not answer. Check that sandmill serve is running.");
  });
  compareClocks(response, sentAt);
  if (response.ok) return response;
  const body = await response.json().catch(() => null);
  throw new ApiError(response.status, body?.error?.message ?? `The server answered with status ${response.status}.`);
}

/** @param {string} path */
function read(path) {
  return request(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
}

/** @param {string} path @returns {Promise<any>} */
export async function get(path) {
  return (await read(path)).json();
}

/** @param {string} path */
export async function getBytes(path) {
  return new Uint8Array(await (await read(path)).arrayBuffer());
}

/**
 * A blob is sent raw, and any other body as JSON.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export async function send(method, path, body) {
  const raw = body === undefined || body instanceof Blob;
  const content = raw ? { body } : { body: JSON.stringify(body), headers: { "content-type": "application/json" } };
  const text = await (await request(path, { method, ...content })).text();
  forget();
  return text ? JSON.parse(text) : null;
}

/** @type {Map<string, {value: unknown, expires: number}>} */
const remembered = new Map();

/**
 * Reuses an answer for a while, to spare the server. Any change made from here forgets all answers.
 * @template T
 * @param {string} key
 * @param {number} seconds
 * @param {() => Promise<T>} load
 * @returns {Promise<T>}
 */
export async function cached(key, seconds, load) {
  for (const [name, { expires }] of remembered) if (expires <= performance.now()) remembered.delete(name);
  const entry = remembered.get(key) ?? { expires: performance.now() + seconds * 1000, value: await load() };
  remembered.set(key, entry);
  return /** @type {T} */ (entry.value);
}

export function forget() {
  remembered.clear();
}

/** Lets `promise` give null for something that has gone. @template T @param {Promise<T>} promise */
export function unlessGone(promise) {
  return promise.catch((error) => (hasStatus(error, 404) ? null : Promise.reject(error)));
}
