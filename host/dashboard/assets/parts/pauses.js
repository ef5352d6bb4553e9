// Pausing and resuming everything, a plugin, a type or a group.

import { isAdmin, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { capitalised } from "../core/format.js";
import { scopeName } from "../core/model.js";
import { badge, button, notice, time } from "./basics.js";
import { act, ask, field, filled } from "./dialog.js";

/** @param {Api.Stats} stats @param {Api.Scope} scope */
function isPaused(stats, scope) {
  return stats.pauses.some((pause) => scopeName(pause) === scopeName(scope));
}

/** @param {Api.Stats} stats @param {Api.Scope} scope */
export function pausedBadge(stats, scope) {
  return isPaused(stats, scope) && badge("paused");
}

/** @param {Api.Stats} stats @param {Api.Scope} scope @param {string} [style] */
export function pauseButton(stats, scope, style) {
  if (!isAdmin()) return null;
  const suffix = scopeName(scope) === "everything" ? " all" : "";
  const [label, action] = isPaused(stats, scope) ? ["Resume", resume] : ["Pause", askToPause];
  return h("button", { type: "button", class: style, onclick: () => action(scope) }, label + suffix);
}

/** @param {Api.Pause} pause */
export function pauseNotice(pause) {
  const end = pause.until ? ["It resumes ", time(pause.until), "."] : "Nothing new starts until it is resumed.";
  const text = [h("strong", `${capitalised(scopeName(pause))} is paused. `), end];
  return notice("warning", text, isAdmin() && button("Resume", () => resume(pause), "small"));
}

/** @param {Api.Scope} scope */
function resume({ plugin, type, group }) {
  return act(async () => {
    await send("POST", "resume", { plugin, type, group });
    return `Resumed ${scopeName({ plugin, type, group })}.`;
  });
}

/** @param {Api.Scope} scope */
function askToPause(scope) {
  ask({
    title: `Pause ${scopeName(scope)}`,
    verb: "Pause",
    body: [
      field("Until", "until", { type: "datetime-local", wide: true, hint: "Leave blank to pause until you resume." }),
      field("Also stop and requeue running tasks", "interrupt", { type: "checkbox", wide: true }),
    ],
    async submit(values) {
      const until = filled(values, "until");
      await send("POST", "pause", { ...scope, until: until && new Date(until), interrupt: values.has("interrupt") });
      return `Paused ${scopeName(scope)}.`;
    },
  });
}
