// index.d.ts documents these.
export { PermanentError, RetryableError } from "./errors.js";
export { nextStage, snooze, suspend } from "./outcome.js";
export { definePlugin } from "./plugin.js";
