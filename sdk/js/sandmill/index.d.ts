/**
 * Write Sandmill executors as functions. `./testing.js` runs them under Node.js.
 *
 *     export default definePlugin({
 *       executors: { main: (task) => ({ greeting: `Hello, ${task.json().name}!` }) },
 *     });
 */

/** What plugin.js exports by default. It throws a `TypeError` if the definition is malformed. */
export function definePlugin(definition: PluginDefinition): Plugin;

export interface PluginDefinition {
  version?: string;
  description?: string;
  /** Tells the operator what to grant. */
  wants?: Partial<Record<"dirs" | "http" | "env" | "settings" | "spawn", string[]>>;
  /** `main` serves the plugin's bare name as a task type, and any other `plugin:name`. */
  executors: Record<string, Run | Executor>;
  /** Cleans up after a started task is cancelled or superseded. */
  onCancel?(task: Task, executor: string): unknown;
}

export interface Plugin {
  /** What the plugin tells the host about itself. */
  readonly manifest: Record<string, any>;
}

/**
 * Returns or resolves to its result, or to what `nextStage`, `suspend` or `snooze` gave it.
 * Whatever it throws is retryable, except a `PermanentError`.
 */
export type Run = (task: Task) => unknown;

export interface Executor {
  run: Run;
  description?: string;
  /** Task options, such as `{ timeout: "2m", maxAttempts: 5 }`. */
  defaults?: TaskOptions;
  /** A JSON Schema. The host refuses a submission whose payload does not meet it. */
  payloadSchema?: object;
}

/** Becomes bytes: bytes stay as they are, a string is its UTF-8, `undefined` is empty, and anything else is JSON. */
export type Data = unknown;

/** Bytes, with two ways to read them. Both throw a `PermanentError` if the bytes are something else. */
export interface Content {
  bytes(): Uint8Array;
  text(): string;
  /** No bytes read as `null`. */
  json(): any;
}

export interface IoBytes {
  diskRead: number;
  diskWrite: number;
  netRx: number;
  netTx: number;
}

/** Durations carry units, as in "250ms" and "1h30m". */
export interface TaskOptions {
  /** Lower runs first: 0 to 255, or a name. */
  priority?: number | "realtime" | "high" | "normal" | "background" | "idle";
  group?: string;
  expectedIo?: Partial<IoBytes>;
  timeout?: string;
  ttl?: string;
  maxAttempts?: number;
  backoff?: { curve?: "constant" | "linear" | "exponential"; initial?: string; max?: string; jitter?: boolean };
  onDuplicate?: "skip" | "requeue" | "supersede" | "reject" | "allow";
  onDependencyFailure?: "cancel" | "fail" | "ignore";
  failFast?: boolean;
}

/** The fields of the HTTP API's submission, in camel case. */
export interface SubmissionOptions extends TaskOptions {
  tags?: Record<string, string>;
  key?: string;
  label?: string;
  delay?: string;
  runAt?: string | Date;
  args?: string[];
  ref?: string;
  /** The refs of siblings. */
  dependsOn?: string[];
}

/** How a child of the previous stage ended. Reading the result of one that has an error throws a `PermanentError`. */
export interface Child extends Content {
  readonly id: number;
  readonly type: string;
  /** Why it did not complete. */
  readonly error: string | undefined;
}

/** The running task. As `Content`, it is its payload. For HTTP, call the global `fetch`. */
export interface Task extends Content {
  readonly id: number;
  /** Counts from 1 within the stage. */
  readonly attempt: number;
  /** Counts from 0. */
  readonly stage: number;
  readonly tags: Record<string, string>;
  readonly payloadSize: number;
  /** What `saveState` or `nextStage` last stored. */
  readonly state: Content | undefined;
  /** The data sent by whoever resumed the task after `suspend`. */
  readonly signal: Content | undefined;
  /** True once the host wants this attempt to end. It is stopped after a grace period. */
  readonly stopRequested: boolean;

  /** The payload, or up to `length` bytes of it from `offset`. */
  bytes(offset?: number, length?: number): Uint8Array;
  /** The payload as JSON. An empty one reads as `{}`. */
  json(): any;
  /** A value from the operator's `settings` table for this plugin. */
  setting(name: string): string | undefined;
  /** Stores a checkpoint durably. Later attempts find it in `state`. */
  saveState(state: Data): void;

  /** Reports how far the work is, from 0 to 1. */
  progress(fraction: number, message?: string): void;
  /** Reports progress in bytes. The host derives the rate and the time left. */
  transferred(done: number, total?: number): void;
  /** Adds IO that the host cannot see. */
  reportIo(io: Partial<IoBytes>): void;
  /** The file and HTTP bytes that the host has counted in this attempt. */
  measuredIo(): IoBytes;

  /**
   * Adds a child, which starts once this attempt has succeeded. ":name" is an executor of this plugin.
   * A refusal throws a `PermanentError`.
   */
  spawn(type: string, payload?: Data, options?: SubmissionOptions): void;
  /** Like `spawn`, for a follow-up that this task does not wait for. */
  submit(type: string, payload?: Data, options?: SubmissionOptions): void;
  /** The previous stage's children, in the order they were spawned. */
  children(): Iterable<Child>;

  /** Reads a whole file in a granted folder. Like `writeFile`, it throws errors with WASI's `code`, such as "no-entry". */
  readFile(path: string): Content;
  /** Creates or replaces a file in a folder that is granted for writing. */
  writeFile(path: string, data: Data): void;
  /** Whether both paths lead to one file, through any symbolic or hard links. False if either leads to none. */
  isSameFile(first: string, second: string): boolean;
}

/** Return it from an executor. */
export interface Step {
  readonly kind: "next-stage" | "suspend" | "snooze";
}

/** Runs again, with `state` as `task.state`, when the children have ended. */
export function nextStage(state?: Data): Step;
/** Gives up the slot until the task is resumed from outside. */
export function suspend(reason: string): Step;
/** Runs again after `ms` milliseconds, at no cost in attempts. */
export function snooze(ms: number): Step;

/** Fails the task for good. */
export class PermanentError extends Error {}

/** Fails this attempt. `afterMs` is the wait before the next one, in place of the task's backoff. */
export class RetryableError extends Error {
  constructor(message: string, options?: { afterMs?: number; cause?: unknown });
  readonly afterMs: number | undefined;
}
