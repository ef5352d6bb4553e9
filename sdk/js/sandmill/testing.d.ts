/**
 * Runs executors under Node.js, with no host and no build.
 *
 *     const outcome = await run(plugin, "main", { payload: { name: "Ada" } });
 *     assert.deepEqual(outcome.json(), { greeting: "Hello, Ada!" });
 *
 * Payload schemas, grants, limits and the options of new tasks are the host's to check, so they are not checked here.
 * `fetch` is Node's own: replace it with `mock.method(globalThis, "fetch", ...)` from node:test.
 */
import type { Content, Data, IoBytes, Plugin, SubmissionOptions } from "./index.js";

/** Runs one attempt. */
export function run(plugin: Plugin, executor?: string, given?: Given): Promise<Outcome>;

/** Runs the plugin's cancel hook. */
export function cancel(plugin: Plugin, executor?: string, given?: Given): Promise<Effects>;

/** What the host would supply. */
export interface Given {
  payload?: Data;
  id?: number;
  attempt?: number;
  stage?: number;
  state?: Data;
  signal?: Data;
  stopRequested?: boolean;
  tags?: Record<string, string>;
  settings?: Record<string, string>;
  children?: { id?: number; type?: string; result?: Data; error?: string }[];
  measuredIo?: Partial<IoBytes>;
  /** By path. */
  files?: Record<string, Data>;
}

/** What an executor did through its task. As on the host, an attempt that fails or snoozes leaves no new tasks. */
export interface Effects {
  spawned: Submission[];
  submitted: Submission[];
  /** The last checkpoint, or else the given state. */
  state: Content | undefined;
  progress: { fraction: number; message: string | undefined }[];
  transfers: { done: number; total: number | undefined }[];
  reportedIo: IoBytes;
  files: Record<string, Content>;
}

/** As `Content`, it is the result or the next stage's state. Reading any other outcome throws what happened instead. */
export interface Outcome extends Content, Effects {
  kind: "completed" | "next-stage" | "suspend" | "snooze" | "retryable" | "failed";
  /** The error, or the reason for suspending. */
  message?: string;
  afterMs?: number;
}

export interface Submission {
  type: string;
  payload: Content;
  /** With a named priority as its number. */
  options: SubmissionOptions;
}
