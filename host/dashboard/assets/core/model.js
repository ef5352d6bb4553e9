// What the dashboard knows of the scheduler's vocabulary.

/** @type {Api.State[]} */
export const LIVE_STATES = ["running", "pending", "blocked", "waiting", "suspended", "paused"];
/** @type {Api.State[]} */
export const FINAL_STATES = ["completed", "failed", "cancelled", "expired", "superseded"];
/** @type {Api.State[]} */
export const QUEUED_STATES = ["pending", "blocked", "paused"];
export const STATES = [...LIVE_STATES, ...FINAL_STATES];

/** @param {Api.Counts} counts @param {Api.State[]} states */
export function total(counts, states) {
  return states.reduce((sum, state) => sum + counts[state], 0);
}

/** @param {string} type */
export const pluginOf = (type) => type.split(":")[0];

/** @param {string} plugin @param {string} executor */
export const typeOf = (plugin, executor) => (executor === "main" ? plugin : `${plugin}:${executor}`);

/** @param {Api.Stats} stats @param {(type: string) => boolean} includes */
export function countsOfTypes(stats, includes) {
  const types = Object.entries(stats.types).filter(([type]) => includes(type));
  const sums = STATES.map((state) => [state, types.reduce((sum, [, { counts }]) => sum + counts[state], 0)]);
  return /** @type {Api.Counts} */ (Object.fromEntries(sums));
}

/**
 * Looks up a name that a caller chose, which may be `constructor` or `__proto__`.
 * @template T
 * @param {Record<string, T>} record
 * @param {string} name
 */
export function own(record, name) {
  return Object.hasOwn(record, name) ? record[name] : undefined;
}

/** @param {Api.Scope} scope */
export function scopeName({ plugin, type, group }) {
  return (plugin && `plugin ${plugin}`) || (type && `type ${type}`) || (group && `group ${group}`) || "everything";
}
