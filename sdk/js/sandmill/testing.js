// testing.d.ts documents these.
import { Content, encode } from "./content.js";
import { liftIo, lowerIo } from "./options.js";
import { Plugin } from "./plugin.js";
import { Task } from "./task.js";

/** @import * as Testing from "./testing.js" */
/** @import { Host, NewTask, Outcome } from "./contract.js" */

/** @type {typeof Testing.run} */
export async function run(plugin, executor = "main", given = {}) {
  const { host, effects } = inMemory(given);
  const outcome = await Plugin.from(plugin).execute(executor, new Task(host));
  if (["retryable", "failed", "snooze"].includes(outcome.tag)) Object.assign(effects, { spawned: [], submitted: [] });
  const details = detailsOf(outcome);
  const data = new Content("the result", () => {
    if (outcome.val instanceof Uint8Array) return outcome.val;
    throw new Error(`the outcome is ${outcome.tag}, which has no data: ${details.message ?? details.afterMs}`);
  });
  return Object.assign(data, effects, details, { kind: outcome.tag });
}

/** @type {typeof Testing.cancel} */
export async function cancel(plugin, executor = "main", given = {}) {
  const { host, effects } = inMemory(given);
  await Plugin.from(plugin).cancel(executor, new Task(host));
  return effects;
}

/** @type {(outcome: Outcome) => { message?: string, afterMs?: number }} */
function detailsOf({ tag, val }) {
  if (tag === "suspend" || tag === "failed") return { message: val };
  if (tag === "snooze") return { afterMs: Number(val) };
  if (tag === "retryable") return { message: val.message, afterMs: optionalNumber(val.afterMs) };
  return {};
}

/** @type {(given: Testing.Given) => { host: Host, effects: Testing.Effects }} */
function inMemory(given) {
  const payload = encode(given.payload);
  const files = Object.entries(given.files ?? {}).map(([path, data]) => [path, contentOf(path, data)]);
  /** @type {Testing.Effects} */
  const effects = {
    spawned: [],
    submitted: [],
    state: given.state === undefined ? undefined : contentOf("the state", given.state),
    progress: [],
    transfers: [],
    reportedIo: liftIo(lowerIo({})),
    files: Object.fromEntries(files),
  };
  /** @type {Host} */
  const host = {
    id: () => BigInt(given.id ?? 1),
    attempt: () => given.attempt ?? 1,
    stage: () => given.stage ?? 0,
    tags: () => Object.entries(given.tags ?? {}),
    setting: (name) => new Map(Object.entries(given.settings ?? {})).get(name),
    payloadSize: () => BigInt(payload.length),
    readPayload: (offset, length) => payload.slice(Number(offset), Number(offset) + length),
    state: () => effects.state?.bytes(),
    saveState: (state) => (effects.state = contentOf("the state", state)),
    signal: () => (given.signal === undefined ? undefined : encode(given.signal)),
    stopRequested: () => given.stopRequested ?? false,
    report: (fraction, message) => effects.progress.push({ fraction: Math.min(Math.max(fraction, 0), 1), message }),
    transferred: (done, total) => effects.transfers.push({ done: Number(done), total: optionalNumber(total) }),
    reportIo(io) {
      for (const axis of /** @type {(keyof typeof io)[]} */ (Object.keys(io))) {
        effects.reportedIo[axis] += Number(io[axis]);
      }
    },
    measuredIo: () => lowerIo(given.measuredIo ?? {}),
    spawnChild: (child) => effects.spawned.push(submissionOf(child)),
    submit: (followUp) => effects.submitted.push(submissionOf(followUp)),
    childOutcomes: (offset, limit) =>
      (given.children ?? []).slice(offset, offset + limit).map(({ id, type = "child", result, error }, index) => ({
        id: BigInt(id ?? offset + index + 2),
        taskType: type,
        output: error === undefined ? { tag: "ok", val: encode(result) } : { tag: "err", val: error },
      })),
    readFile(path) {
      if (Object.hasOwn(effects.files, path)) return effects.files[path].bytes();
      throw Object.assign(new Error(`cannot read ${path}: no such file or directory`), { code: "no-entry" });
    },
    writeFile: (path, bytes) => (effects.files[path] = contentOf(path, bytes)),
    isSameFile: (first, second) => first === second && Object.hasOwn(effects.files, first),
  };
  return { host, effects };
}

/** @type {(wanted: NewTask) => Testing.Submission} */
function submissionOf({ type, payload, priority, group, tags, expectedIo, options }) {
  const set = {
    priority,
    group,
    tags: Object.keys(tags).length > 0 ? tags : undefined,
    expectedIo: expectedIo && liftIo(expectedIo),
    ...options,
  };
  const present = Object.entries(set).filter(([, value]) => value !== undefined);
  return { type, payload: contentOf("the payload", payload), options: Object.fromEntries(present) };
}

/** @type {(what: string, data: unknown) => Content} */
function contentOf(what, data) {
  const bytes = encode(data).slice();
  return new Content(what, () => bytes);
}

/** @type {(value: bigint | undefined) => number | undefined} */
function optionalNumber(value) {
  return value === undefined ? undefined : Number(value);
}
