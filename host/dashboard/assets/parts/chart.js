// Line charts of the server's timeline.

import { now } from "../core/api.js";
import { h } from "../core/dom.js";
import { clock } from "../core/format.js";
import { redraw } from "../core/live.js";
import { card } from "./basics.js";

const POINTS = 60;
const HEIGHT = 100;

/** @typedef {Omit<Api.Sample, "time"> & {time: number}} Point */
/** @typedef {{name: string, field: keyof Point, tone: string}} Series */

/** The point under the pointer, which all charts share. @type {number | null} */
let pointed = null;

/**
 * Spreads samples over even steps. The server takes none while nothing happens: then rates are 0 and levels stay.
 * @param {Api.Sample[]} samples
 * @param {number} seconds The span to cover.
 * @returns {Point[]}
 */
export function toPoints(samples, seconds) {
  const step = (seconds / POINTS) * 1000;
  // The latest second has no sample yet.
  const end = Math.floor(now() / 1000 - 1) * 1000;
  // Steps lie on a fixed grid, or the curves would change shape with each refresh.
  const start = Math.ceil(end / step) * step - POINTS * step;
  /** @type {Api.Sample[][]} */
  const steps = Array.from({ length: POINTS }, () => []);
  let latest = samples.findLast((sample) => Date.parse(sample.time) < start);
  for (const sample of samples) {
    const time = Date.parse(sample.time);
    if (time < end) steps[Math.floor((time - start) / step)]?.push(sample);
  }
  return steps.map((within, index) => {
    const time = start + index * step;
    const levels = within.length ? within : [latest];
    latest = levels.at(-1);
    /** @param {"submitted" | "completed" | "failed"} field */
    const rate = (field) =>
      within.reduce((sum, sample) => sum + sample[field], 0) / (Math.min(step, end - time) / 1000);
    /** @param {"running" | "queued" | "pressure"} field */
    const peak = (field) => Math.max(...levels.map((sample) => sample?.[field] ?? 0));
    return {
      time,
      submitted: rate("submitted"),
      completed: rate("completed"),
      failed: rate("failed"),
      running: peak("running"),
      queued: peak("queued"),
      pressure: peak("pressure"),
      wait_seconds: Math.max(0, ...within.map((sample) => sample.wait_seconds)),
    };
  });
}

/** The next round figure whose half is round too. @param {number} value */
function roundUp(value) {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  return magnitude * ([1, 2, 4, 6, 8].find((factor) => factor * magnitude >= value) ?? 10);
}

/** @param {number | null} index */
function point(index) {
  const next = index === null ? null : Math.max(0, Math.min(POINTS - 1, index));
  if (next === pointed) return;
  pointed = next;
  redraw();
}

const POINTER_HANDLERS = {
  /** @param {PointerEvent} event */
  onpointermove(event) {
    const { left, width } = /** @type {Element} */ (event.currentTarget).getBoundingClientRect();
    point(Math.round(((event.clientX - left) / width) * (POINTS - 1)));
  },
  /** @param {KeyboardEvent} event */
  onkeydown({ key }) {
    if (key === "ArrowLeft" || key === "ArrowRight") point((pointed ?? POINTS - 1) + (key === "ArrowLeft" ? -1 : 1));
  },
  onpointerleave: () => point(null),
  // A blur can come in the middle of a redraw.
  onblur: () => queueMicrotask(() => point(null)),
};

/**
 * @param {string} title
 * @param {Point[]} points
 * @param {Series[]} series
 * @param {(value: number) => string} format
 * @param {number} leastTop The scale reaches at least this.
 */
export function chart(title, points, series, format, leastTop) {
  const peak = Math.max(...series.flatMap(({ field }) => points.map((each) => each[field])));
  const top = roundUp(Math.max(peak, leastTop));
  const read = points[pointed ?? POINTS - 1];
  const right = POINTS - 1;
  const curves = series.map(({ field, tone }) => {
    const line = points.map((each, x) => `${x},${(HEIGHT * (1 - each[field] / top)).toFixed(1)}`).join(" ");
    const area = `0,${HEIGHT} ${line} ${right},${HEIGHT}`;
    return h("g", { "data-tone": tone }, h("polygon", { points: area }), h("polyline", { points: line }));
  });
  const plot = h(
    "svg",
    {
      viewBox: `0 0 ${right} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      tabindex: 0,
      "aria-label": `${title}, with a peak of ${format(peak)}`,
      ...POINTER_HANDLERS,
    },
    h("path.grid", { d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${right}`).join("") }),
    curves.toReversed(),
    pointed !== null && h("path.cursor", { d: `M${pointed} 0V${HEIGHT}` }),
  );
  const legend = series.map(({ name, field, tone }) =>
    h("span.legend", { "data-tone": tone }, `${name} `, h("b", format(read[field]))),
  );
  const scale = [top, top / 2, 0].map((value) => h("span", format(value)));
  const times = [clock(points[0].time), pointed === null ? "now" : clock(read.time)].map((text) => h("span", text));
  return card(title, legend, h("div.chart", h("div.scale", scale), plot, h("div.times", times)));
}
