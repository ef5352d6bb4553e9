// Options and byte counts as the host takes them. The bindings trap on a value of the wrong type.
import { PermanentError } from "./errors.js";

/** @import * as Api from "./index.js" */
/** @import { Io } from "./contract.js" */

const PRIORITIES = { realtime: 0, high: 64, normal: 128, background: 192, idle: 255 };

/** @type {(options: object) => Record<string, unknown>} */
export function inSnakeCase(options) {
  return Object.fromEntries(
    Object.entries(options).map(([key, value]) => [
      key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
      key === "expectedIo" && value ? inSnakeCase(value) : value,
    ]),
  );
}

/** @type {(priority: NonNullable<Api.TaskOptions["priority"]>) => number} */
export function priorityLevel(priority) {
  const level = typeof priority === "string" ? PRIORITIES[priority] : priority;
  if (Number.isInteger(level) && level >= 0 && level <= 255) return level;
  throw new PermanentError(`priority ${priority} must be 0 to 255, or one of ${Object.keys(PRIORITIES).join(", ")}`);
}

/** @type {(count: number) => bigint} */
export function byteCount(count) {
  if (Number.isSafeInteger(count) && count >= 0) return BigInt(count);
  throw new RangeError(`a count of bytes must be a whole number from 0, unlike ${count}`);
}

/** @type {(io: Partial<Api.IoBytes>) => Io} */
export function lowerIo({ diskRead = 0, diskWrite = 0, netRx = 0, netTx = 0, ...others }) {
  const [other] = Object.keys(others);
  if (other) throw new TypeError(`${other} is none of diskRead, diskWrite, netRx and netTx`);
  return {
    diskRead: byteCount(diskRead),
    diskWrite: byteCount(diskWrite),
    netRx: byteCount(netRx),
    netTx: byteCount(netTx),
  };
}

/** @type {(io: Io) => Api.IoBytes} */
export function liftIo({ diskRead, diskWrite, netRx, netTx }) {
  return { diskRead: Number(diskRead), diskWrite: Number(diskWrite), netRx: Number(netRx), netTx: Number(netTx) };
}
