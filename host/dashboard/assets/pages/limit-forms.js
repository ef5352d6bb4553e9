// The forms that change limits. Each sends only what was changed, so the config file keeps its say over the rest.

import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { IO_AXES, PRIORITIES, priority } from "../core/format.js";
import { ask, field, filled } from "../parts/dialog.js";

/**
 * @typedef {{path: string[], label: string, value: string | number | boolean | undefined, input?: Ui.Props}} Setting
 */
/** @typedef {"group" | "type" | "plugin"} ScopeKind */

const BLANK_NOTE = h(
  "p.wide.muted",
  "Changes apply at once and are stored. A field that you clear returns to its value in the config file.",
);

/** @param {number} min @param {string} [hint] */
const whole = (min, hint) => ({ type: "number", min, step: 1, hint });

/** @param {Setting} setting */
function settingField({ path, label, value, input }) {
  const state = typeof value === "boolean" ? { type: "checkbox", checked: value, wide: true } : { value };
  return field(label, path.join("-"), { ...state, ...input });
}

/**
 * A JSON merge patch of the settings that differ in the form.
 * @param {Setting[]} settings
 * @param {FormData} values
 */
function patchOf(settings, values) {
  /** @type {Record<string, any>} */
  const patch = {};
  for (const { path, value, input } of settings) {
    const text = filled(values, path.join("-"));
    const entered =
      typeof value === "boolean" ? text !== undefined : text && input?.type === "number" ? Number(text) : text;
    if (entered === value) continue;
    const holder = path.slice(0, -1).reduce((outer, name) => (outer[name] ??= {}), patch);
    holder[path[path.length - 1]] = entered ?? null;
  }
  return patch;
}

/** @param {unknown} patch */
async function save(patch) {
  await send("PATCH", "limits", patch);
  return "Saved the limits.";
}

/** @param {string} title @param {Setting[]} settings */
function askForSettings(title, settings) {
  ask({
    title,
    verb: "Save",
    body: [settings.map(settingField), BLANK_NOTE],
    submit: (values) => save(patchOf(settings, values)),
  });
}

/** @param {Api.Limits} limits */
export function askForGeneral(limits) {
  const { aging } = limits;
  askForSettings("Scheduler limits", [
    { path: ["concurrency"], label: "Slots on each node", value: limits.concurrency, input: whole(1) },
    {
      path: ["group_concurrency"],
      label: "Default for a group",
      value: limits.group_concurrency,
      input: whole(0, "0 is unlimited."),
    },
    {
      path: ["max_pending"],
      label: "Most queued tasks",
      value: limits.max_pending,
      input: whole(0, "0 is unlimited."),
    },
    { path: ["max_frozen"], label: "Most frozen guests", value: limits.max_frozen, input: whole(0) },
    { path: ["aging", "enabled"], label: "Raise the priority of tasks that wait long", value: aging.enabled },
    { path: ["aging", "after"], label: "After", value: aging.after },
    { path: ["aging", "interval"], label: "One level every", value: aging.interval },
    {
      path: ["aging", "up_to"],
      label: "Up to priority",
      value: priority(aging.up_to),
      input: { suggest: [...PRIORITIES.values()] },
    },
  ]);
}

/** @param {Api.Limits} limits */
export function askForIo({ io_capacity: capacity, io_budget: budget, learn_io }) {
  const input = { placeholder: "highest rate seen", hint: "Per second, such as 200MB." };
  askForSettings("IO budget", [
    ...IO_AXES.map(([axis, label]) => ({
      path: ["io_capacity", axis],
      label,
      value: capacity[axis] ? String(capacity[axis]) : undefined,
      input,
    })),
    {
      path: ["io_budget", "share"],
      label: "Share of the capacity",
      value: budget.share,
      input: { type: "number", min: 0, max: 1, step: "any" },
    },
    { path: ["io_budget", "window"], label: "Over", value: budget.window },
    { path: ["learn_io"], label: "A task with no estimate takes its type's average", value: learn_io },
  ]);
}

/** @param {Api.Limits} limits */
export function askForThrottle({ throttle }) {
  const steps = [...throttle, null];
  const fields = steps.map((step, index) => [
    field("Above pressure", `above-${index}`, { type: "number", min: 0, max: 1, step: "any", value: step?.above }),
    field("Hold from priority", `priority-${index}`, {
      value: step && priority(step.priority),
      suggest: [...PRIORITIES.values()],
    }),
  ]);
  ask({
    title: "Throttle",
    verb: "Save",
    body: [fields, h("p.wide.muted", "Pressure runs from 0 to 1. Clear a pressure to remove its step.")],
    submit(values) {
      const entered = steps.map((_, index) => ({
        above: filled(values, `above-${index}`),
        priority: filled(values, `priority-${index}`),
      }));
      return save({
        throttle: entered.filter(({ above }) => above).map((step) => ({ ...step, above: Number(step.above) })),
      });
    },
  });
}

/** @param {ScopeKind} kind @param {string | null} name Null asks for one. @param {Api.ScopeLimits} limits */
export function askForScope(kind, name, limits) {
  /** @type {[keyof Api.ScopeLimits, string, Ui.Props][]} */
  const rows = [
    ["concurrency", "Concurrency", whole(0, "Across all nodes. 0 is unlimited.")],
    ["rate", "Rate", { hint: "Such as 100/s or 5/10m." }],
    ["burst", "Burst", whole(1, "Starts at once after a quiet spell.")],
  ];
  if (kind === "group") {
    rows.push(
      ["weight", "Weight", whole(1, "Its share of slots, against 1.")],
      ["min_slots", "Minimum slots", whole(0, "Given before weights count.")],
      ["max_pending", "Most queued tasks", whole(0, "0 is unlimited.")],
    );
  }
  const settings = rows.map(([option, label, input]) => ({ path: [option], label, value: limits[option], input }));
  ask({
    title: name === null ? `Limit a ${kind}` : `Limits of ${kind} ${name}`,
    verb: "Save",
    body: [
      name === null && field("Name", "name", { required: true, wide: true }),
      settings.map(settingField),
      BLANK_NOTE,
    ],
    submit: (values) => save({ [`${kind}s`]: { [name ?? filled(values, "name") ?? ""]: patchOf(settings, values) } }),
  });
}
