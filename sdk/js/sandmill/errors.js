export class PermanentError extends Error {
  name = "PermanentError";
}

export class RetryableError extends Error {
  name = "RetryableError";

  /**
   * @param {string} message
   * @param {{ afterMs?: number, cause?: unknown }} [options]
   */
  constructor(message, options = {}) {
    super(message, options);
    this.afterMs = options.afterMs;
  }
}
