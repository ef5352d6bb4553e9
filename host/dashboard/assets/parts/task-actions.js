// What an operator can do to one task, to a selection, and to all that match a filter.

import { get, getBytes, hasStatus, isAdmin, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, plural, priority } from "../core/format.js";
import { FINAL_STATES, LIVE_STATES, total } from "../core/model.js";
import { changed, go, href } from "../core/route.js";
import { button } from "./basics.js";
import { asText } from "./content.js";
import { act, ask, field, filled } from "./dialog.js";
import { priorityField } from "./submit.js";

/** @typedef {{verb: string, done: string, states: Api.State[], warning?: string}} Action */

/** @type {Action[]} */
export const ACTIONS = [
  { verb: "Retry", done: "Retried", states: ["failed", "cancelled", "expired"] },
  { verb: "Pause", done: "Paused", states: ["pending", "blocked"] },
  { verb: "Resume", done: "Resumed", states: ["paused"] },
  {
    verb: "Cancel",
    done: "Cancelled",
    states: LIVE_STATES,
    warning: "Cancelling also reaches children and dependents.",
  },
  {
    verb: "Delete",
    done: "Deleted",
    states: FINAL_STATES,
    warning: "Payloads, results and logs are deleted for good.",
  },
];

/** @param {Action} action @param {string} path `tasks` or `tasks/ID`. @param {string} [search] */
function perform({ verb }, path, search = "") {
  return verb === "Delete" ? send("DELETE", path + search) : send("POST", `${path}/${verb.toLowerCase()}${search}`);
}

/**
 * @param {Action} action
 * @param {string} what
 * @param {string | undefined} text
 * @param {() => Promise<string>} submit
 */
function confirm({ verb, warning }, what, text, submit) {
  ask({
    title: `${verb} ${what}?`,
    verb: `${verb} ${what}`,
    dangerous: Boolean(warning),
    body: h("p.wide", text),
    submit,
  });
}

/**
 * Asks first if the action destroys work.
 * @param {Action} action
 * @param {string} what
 * @param {() => Promise<string>} run
 */
function carefully(action, what, run) {
  return action.warning ? confirm(action, what, action.warning, run) : act(run);
}

/** @param {Action} action @param {Api.Task[]} tasks @param {() => void} onDone */
export function actOnSelection(action, tasks, onDone) {
  return carefully(action, plural(tasks.length, "task"), async () => {
    let skipped = 0;
    for (const { id } of tasks) {
      await perform(action, `tasks/${id}`).catch((error) => {
        if (tasks.length === 1 || !hasStatus(error, 404, 409)) throw error;
        skipped += 1;
      });
    }
    onDone();
    const rest = skipped ? ` ${count(skipped)} no longer allowed it.` : "";
    return `${action.done} ${plural(tasks.length - skipped, "task")}.${rest}`;
  });
}

/** @param {Action} action @param {URLSearchParams} filter */
export function statesReached(action, filter) {
  return action.states.filter((state) => !filter.has("state") || filter.getAll("state").includes(state));
}

/**
 * Counts first, so that the operator confirms a number.
 * @param {Action} action
 * @param {URLSearchParams} filter
 * @param {() => void} onDone
 */
export function actOnMatching(action, filter, onDone) {
  const states = statesReached(action, filter);
  const search = `?${changed(filter, { state: states })}`;
  return act(async () => {
    const matching = total((await get(`tasks/count${search}`)).counts, states);
    if (!matching) return `No matching task can be ${action.done.toLowerCase()}.`;
    const text = `This applies to every task that matches the filter and is ${states.join(" or ")}. ${action.warning ?? ""}`;
    confirm(action, plural(matching, "task"), text, async () => {
      // A filter for any value of a tag needs `all`. The states are given, so it widens nothing.
      const answer = await perform(action, "tasks", `${search}&all=true`);
      onDone();
      return `${action.done} ${plural(answer.count, "task")}.`;
    });
    return null;
  });
}

/** @param {Api.Task} task */
export function taskButtons(task) {
  if (!isAdmin()) return null;
  const { id, state } = task;
  const runNow = async () => send("PATCH", `tasks/${id}`, { delay: "0s" }).then(() => `Task ${id} is due now.`);
  const offered = ACTIONS.filter(({ states }) => states.includes(state)).map((action) => {
    const run = async () => {
      await perform(action, `tasks/${id}`);
      if (action.verb === "Delete") go(href("tasks"));
      return `${action.done} task ${id}.`;
    };
    return button(action.verb, () => carefully(action, `task ${id}`, run), action.warning ? "wary" : undefined);
  });
  return [
    state === "suspended" && button("Resume", () => askForSignal(id), "primary"),
    task.waiting_for?.gate === "time" && button("Run now", () => act(runNow), "primary"),
    state !== "running" && LIVE_STATES.includes(state) && button("Edit", () => act(() => askToEdit(task))),
    offered,
  ];
}

/** @param {number} id */
function askForSignal(id) {
  ask({
    title: `Resume task ${id}`,
    verb: "Resume",
    body: field("Signal", "signal", {
      control: "textarea",
      rows: 4,
      wide: true,
      hint: "The next stage receives this text.",
    }),
    submit: (values) =>
      send("POST", `tasks/${id}/resume`, new Blob([values.get("signal") ?? ""])).then(() => `Resumed task ${id}.`),
  });
}

/** @param {Api.Task} task @returns {Promise<undefined>} */
async function askToEdit({ id, priority: level, timeout }) {
  // A textarea turns every line end into \n, which must not count as an edit.
  const payload = asText(await getBytes(`tasks/${id}/payload`))?.replace(/\r\n?/g, "\n");
  ask({
    title: `Edit task ${id}`,
    verb: "Save",
    body: [
      priorityField(priority(level)),
      field("Timeout", "timeout", { value: timeout, hint: "For one attempt." }),
      field("Run in", "delay", { wide: true, hint: "Such as 0s or 1h30m. Leave blank to keep the due time." }),
      payload !== undefined &&
        field("Payload", "payload", { control: "textarea", rows: 6, value: payload, wide: true }),
    ],
    async submit(values) {
      const text = values.get("payload") ?? payload;
      const edit = Object.fromEntries(["priority", "timeout", "delay"].map((name) => [name, filled(values, name)]));
      await send("PATCH", `tasks/${id}`, { ...edit, payload_text: text === payload ? undefined : text });
      return `Saved task ${id}.`;
    },
  });
}
