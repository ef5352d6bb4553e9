// How a task looks in a list.

import { now } from "../core/api.js";
import { h } from "../core/dom.js";
import { bytes, duration, elapsed, percent, priority, relative } from "../core/format.js";
import { href } from "../core/route.js";
import { NONE, badge, bar, clipped, tagLinks, time } from "./basics.js";

/** @param {Api.Task} task */
export function taskLink({ id, type, label }) {
  const name = label ? [h("b", label), " ", h("span.muted", type)] : h("b", type);
  return h("a.task.clipped", { href: href(`tasks/${id}`), title: label }, h("span.id", `#${id}`), " ", name);
}

/** @param {Api.Task} task */
export function progressBar({ id, progress }) {
  const label = `Progress of task ${id}`;
  if (!progress) return h("div.progress", bar(null, label));
  const { fraction, estimated, message, bytes_done: done, bytes_total: size, bytes_per_second: rate } = progress;
  const left = progress.seconds_left ?? 0;
  const details = [
    message,
    done != null && (size ? `${bytes(done)} of ${bytes(size)}` : bytes(done)),
    rate && `${bytes(rate)}/s`,
    left >= 1 && `${duration(left)} left`,
    estimated && "estimated",
  ];
  return h(
    "div.progress",
    bar(fraction, label, estimated ? "estimated" : undefined),
    fraction != null && h("span.figure", percent(fraction)),
    clipped(details.filter(Boolean).join(" · "), "muted"),
  );
}

/** Says how long a hold lasts, in place of the time at which it ends. @param {NonNullable<Api.Task["waiting_for"]>} hold */
export function holdText({ message, until }) {
  const cause = until ? message.replace(` until ${until}`, "") : message;
  return until && Date.parse(until) - now() >= 1000 ? `${cause} (${relative(until).replace("in ", "")} to go)` : cause;
}

/** What a task is doing, what holds it, or what went wrong. @param {Api.Task} task */
export function situation(task) {
  const { state, waiting_for: hold, error, attempts } = task;
  const holdLine = hold && clipped(holdText(hold), "two-lines");
  if (state === "running") return holdLine ?? progressBar(task);
  if (state === "waiting" && task.progress) return progressBar(task);
  if (hold || error) return [holdLine, error && clipped(error, state === "failed" || hold ? "error" : "muted")];
  const last = attempts.at(-1);
  return state === "completed" && last
    ? h("span.muted", `ran for ${elapsed(last.started_at, last.finished_at)}`)
    : NONE;
}

/** @param {Api.Task} task */
function particulars({ group, tags, priority: level }) {
  return h(
    "div.chips",
    level !== 128 && h("span.chip.plain", `priority ${priority(level)}`),
    group && h("a.chip.plain", { href: href("tasks", { group }), title: group }, `group ${group}`),
    tagLinks(tags, 3),
  );
}

/** @param {Api.Task} task */
function lastChange({ state, created_at, started_at, finished_at }) {
  return finished_at ?? (state === "running" ? started_at : created_at);
}

/**
 * @type {Record<"task" | "brief" | "state" | "situation" | "attempts" | "time", import("./basics.js").Column<Api.Task>>}
 */
export const TASK_COLUMNS = {
  task: { title: "Task", style: "lead", cell: (task) => [taskLink(task), particulars(task)] },
  brief: { title: "Task", style: "lead", cell: taskLink },
  state: { title: "State", style: "bare", cell: ({ state }) => badge(state) },
  situation: { title: "Status", style: "second", cell: situation },
  attempts: { title: "Attempts", style: "number", cell: ({ attempts }) => attempts.at(-1)?.number ?? NONE },
  time: { title: "Since", style: "number bare", cell: (task) => time(lastChange(task)) },
};
