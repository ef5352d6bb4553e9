// How an attempt ends, in the shape of the contract's `outcome`.
import { encode } from "./content.js";
import { PermanentError, RetryableError } from "./errors.js";

/** @import * as Api from "./index.js" */
/** @import { Outcome } from "./contract.js" */

/** @implements {Api.Step} */
class Step {
  /** @param {Outcome & { tag: Api.Step["kind"] }} outcome */
  constructor(outcome) {
    this.kind = outcome.tag;
    this.outcome = outcome;
  }
}

/** @type {typeof Api.nextStage} */
export const nextStage = (state) => new Step({ tag: "next-stage", val: encode(state) });

/** @type {typeof Api.suspend} */
export const suspend = (reason) => new Step({ tag: "suspend", val: String(reason) });

/** @type {typeof Api.snooze} */
export const snooze = (ms) => new Step({ tag: "snooze", val: milliseconds(ms) });

/** @type {(value: unknown) => Outcome} */
export function returned(value) {
  return value instanceof Step ? value.outcome : { tag: "completed", val: encode(value) };
}

/** @type {(error: unknown) => Outcome} */
export function thrown(error) {
  if (error instanceof PermanentError) return { tag: "failed", val: error.message };
  if (error instanceof RetryableError) {
    const afterMs = error.afterMs == null ? undefined : milliseconds(error.afterMs);
    return { tag: "retryable", val: { message: error.message, afterMs } };
  }
  return { tag: "retryable", val: { message: report(error), afterMs: undefined } };
}

/**
 * Logs an unexpected error with its stack, and returns its message.
 * @type {(error: unknown) => string}
 */
export function report(error) {
  const message = describe(error);
  if (error instanceof Error) console.error(error.stack?.startsWith(message) ? error.stack : `${message}\n${error.stack}`);
  return message;
}

/** @type {(error: unknown) => string} */
function describe(error) {
  try {
    return typeof error === "object" && !(error instanceof Error) ? JSON.stringify(error) : String(error);
  } catch {
    return "a value that cannot be printed was thrown";
  }
}

/** @type {(ms: number) => bigint} */
function milliseconds(ms) {
  return BigInt(Math.min(Math.max(Math.ceil(ms) || 0, 0), Number.MAX_SAFE_INTEGER));
}
