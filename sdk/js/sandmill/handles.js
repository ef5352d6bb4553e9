// Two things that the bindings leave to their caller.

/**
 * The value of a `result` that the host answered with an error. Any other error is thrown again.
 * @type {(error: any) => string}
 */
export function refusalIn(error) {
  // The bindings have their own realm, so `instanceof Error` would not hold.
  if (typeof error?.payload === "string") return error.payload;
  throw error;
}

/**
 * Gives a resource back now, as the garbage collector may not run for many tasks.
 * @type {(handle: any) => void}
 */
export function drop(handle) {
  handle[Reflect.get(Symbol, "dispose") ?? Symbol.for("dispose")]();
}
