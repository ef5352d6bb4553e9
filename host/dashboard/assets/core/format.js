// Figures and times as people read them.

import { now } from "./api.js";

const WHOLE = new Intl.NumberFormat("en");
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const PRIORITIES = new Map([
  [0, "realtime"],
  [64, "high"],
  [128, "normal"],
  [192, "background"],
  [255, "idle"],
]);

/** @type {[keyof Api.Io, string][]} */
export const IO_AXES = [
  ["disk_read", "Disk read"],
  ["disk_write", "Disk write"],
  ["net_rx", "Network in"],
  ["net_tx", "Network out"],
];

/** @param {number} value */
export const count = (value) => WHOLE.format(value);

/** @param {number} value */
export const compact = (value) => SHORT.format(Math.round(value * 100) / 100);

/** @param {number} value @param {string} noun */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number} level */
export const priority = (level) => PRIORITIES.get(level) ?? String(level);

/** @param {string} word Such as `next_stage`. */
export const words = (word) => word.replaceAll("_", " ");

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Never rounds to 0% or 100%, which would say "none" or "all". @param {number} fraction */
export function percent(fraction) {
  if (fraction > 0 && fraction < 0.005) return "<1%";
  return `${fraction < 1 ? Math.min(99, Math.round(fraction * 100)) : 100}%`;
}

/** @param {number} size */
export function bytes(size) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(size, 1)) / 10), units.length - 1);
  return `${Number((size / 1024 ** power).toFixed(power ? 1 : 0))} ${units[power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds <= 0) return "0s";
  if (seconds < 0.001) return "<1ms";
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)}ms`;
  if (seconds < 10) return `${Number(seconds.toFixed(1))}s`;
  return largestUnits(seconds, 2);
}

/** @param {number} seconds @param {number} most */
function largestUnits(seconds, most) {
  const whole = Math.round(seconds);
  const amounts = [whole / 86_400, (whole / 3600) % 24, (whole / 60) % 60, whole % 60].map(Math.floor);
  const first = amounts.findIndex(Boolean);
  const shown = amounts.map((amount, unit) => (amount && unit < first + most ? `${amount}${"dhms"[unit]}` : ""));
  return shown.filter(Boolean).join(" ");
}

/** @param {Api.Time} start @param {Api.Time | null} end Null is now. */
export function elapsed(start, end) {
  const seconds = ((end ? Date.parse(end) : now()) - Date.parse(start)) / 1000;
  return duration(Math.max(seconds, 0.0001));
}

/** @param {Api.Time} time */
export function relative(time) {
  const seconds = (Date.parse(time) - now()) / 1000;
  if (Math.abs(seconds) < 1) return "now";
  return seconds > 0 ? `in ${largestUnits(seconds, 2)}` : `${largestUnits(-seconds, 1)} ago`;
}

const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });

/** @param {Api.Time} time */
export const absolute = (time) => MOMENT.format(Date.parse(time));

/** @param {number} millis */
export const clock = (millis) => CLOCK.format(millis);

/**
 * Indents JSON without parsing its values, which would round large numbers. Other text stays as it is.
 * @param {string} text
 */
export function indented(text) {
  try {
    JSON.parse(text);
  } catch {
    return text;
  }
  let depth = 0;
  const newLine = () => `\n${"  ".repeat(Math.min(depth, 20))}`;
  return text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (piece) => {
    if (piece === "{" || piece === "[") depth += 1;
    if (piece === "}" || piece === "]") depth -= 1;
    if (piece === "{" || piece === "[" || piece === ",") return piece + newLine();
    if (piece === "}" || piece === "]") return newLine() + piece;
    return piece === ":" ? ": " : piece.trim();
  });
}
