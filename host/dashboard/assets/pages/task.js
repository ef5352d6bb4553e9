// Everything about one task.

import { cached, get, getBytes, now, unlessGone } from "../core/api.js";
import { h, valueOf } from "../core/dom.js";
import { IO_AXES, absolute, bytes, capitalised, elapsed, priority, words } from "../core/format.js";
import { refresh } from "../core/live.js";
import { LIVE_STATES, pluginOf } from "../core/model.js";
import { href } from "../core/route.js";
import {
  NONE,
  badge,
  card,
  clipped,
  digest,
  empty,
  facts,
  heading,
  link,
  notice,
  table,
  tagLinks,
  time,
} from "../parts/basics.js";
import { content, downloadTools, logContent } from "../parts/content.js";
import { taskButtons } from "../parts/task-actions.js";
import { holdText, progressBar } from "../parts/task-row.js";
import { loadFamily } from "./task-family.js";

/** @typedef {import("../parts/content.js").Content} Content */

const FAILURES = new Map([
  ["permanent", "Failed for good"],
  ["exhausted", "Failed on every attempt"],
  ["child", "A child did not complete"],
  ["dependency", "A dependency did not complete"],
  ["interrupted", "Interrupted too many times"],
]);
const GATES_WITH_LIMITS = ["pause", "concurrency", "rate", "pressure", "io_budget"];

/** @param {string} id @returns {Ui.Page} */
export function taskPage(id) {
  const unfolded = new Set([Number(id)]);
  /** The query of the chosen log. Empty follows the latest attempt. */
  let logChoice = "";
  /** @type {Api.Task | null} */
  let latest = null;

  /**
   * @param {string} part
   * @param {unknown} version Changes when the content does.
   * @param {number} seconds
   */
  const loadPart = (part, version, seconds, show = content) =>
    cached(`${id} ${part} ${version}`, seconds, () => unlessGone(getBytes(`tasks/${id}/${part}`).then(show)));

  /** @param {Api.Task} task @param {Content | null} log */
  function logCard({ attempts, state }, log) {
    /** @param {Event} event */
    const onchange = (event) => {
      logChoice = valueOf(event);
      void refresh();
    };
    const picker = h(
      "select.small",
      { "aria-label": "Log of", value: logChoice, onchange },
      h("option", { value: "" }, "Latest attempt"),
      attempts.map(({ number }) => h("option", { key: number, value: `attempt=${number}` }, `Attempt ${number}`)),
      (state === "cancelled" || state === "superseded") && h("option", { value: "hook=true" }, "Cancel hook"),
    );
    const tools = [picker, log && downloadTools(log, `task-${id}.log`)];
    return attempts.length > 0 && card("Log", tools, log?.preview ?? h("p.note", "Nothing was logged."));
  }

  /** @param {string} title @param {Content | null} shown */
  const contentCard = (title, shown) =>
    shown && card(title, downloadTools(shown, `task-${id}-${title.toLowerCase()}`), shown.preview);

  return {
    title: `Task ${id}`,
    concerns: (kind) => !latest || LIVE_STATES.includes(latest.state) || kind === "queued" || kind === "deleted",
    restless: () => latest?.state === "running",
    async load() {
      /** @type {Api.Task | null} */
      const task = (latest = await unlessGone(get(`tasks/${id}`)));
      if (!task)
        return () =>
          empty(`There is no task ${id}`, [
            "It never existed, or it has left the history. ",
            link(href("tasks"), "See all tasks"),
          ]);
      const last = task.attempts.at(-1);
      const growing = task.state === "running" || logChoice === "hook=true";
      const [payload, result, log, family] = await Promise.all([
        loadPart("payload", task.payload_size, LIVE_STATES.includes(task.state) ? 10 : 600),
        task.state === "completed" ? loadPart("result", task.finished_at, 600) : null,
        last
          ? loadPart(`logs?${logChoice}`, `${last.number} ${last.finished_at}`, growing ? 0 : 600, logContent)
          : null,
        loadFamily(task, unfolded),
      ]);
      return () => [
        heading(
          [task.label ?? task.type, " ", h("span.id", `#${id}`), " ", badge(task.state)],
          null,
          taskButtons(task),
        ),
        h("div.notices", holdNotice(task), errorNotice(task)),
        h("div.card.lifecycle", milestones(task), isUnderWay(task) && progressBar(task)),
        h(
          "div.split",
          h(
            "div.stack",
            contentCard("Result", result),
            contentCard("Payload", payload),
            family(),
            attemptsCard(task),
            logCard(task, log),
          ),
          h("div.stack", detailsCard(task), ioCard(task)),
        ),
      ];
    },
  };
}

/** @param {Api.Task} task */
function isUnderWay({ state, progress }) {
  return state === "running" || (state === "waiting" && progress !== null);
}

/** @param {Api.Task} task */
function holdNotice({ waiting_for: hold, type }) {
  if (!hold) return null;
  return notice(
    "info",
    [h("strong", "Why it waits: "), holdText(hold)],
    GATES_WITH_LIMITS.includes(hold.gate) && link(href("limits"), "See the limits"),
    hold.gate === "plugin" && link(href(`plugins/${pluginOf(type)}`), "See the plugin"),
  );
}

/** @param {Api.Task} task */
function errorNotice({ error, reason, state }) {
  const title = FAILURES.get(reason ?? "") ?? (LIVE_STATES.includes(state) ? "The latest error" : capitalised(state));
  return error && notice(state === "failed" ? "failed" : "warning", [h("strong", title), h("pre", error)]);
}

/** @param {Api.Task} task */
function milestones({ state, created_at, run_at, started_at, finished_at }) {
  /** @type {[string, Api.Time | null, string][]} */
  const steps = [
    ["Submitted", created_at, "plain"],
    ["Due", run_at, "pending"],
    ["Started", started_at, "running"],
    [finished_at ? capitalised(state) : "Finished", finished_at, state],
  ];
  const items = steps.map(([name, moment, tone]) =>
    h(
      "li",
      { "data-tone": moment && Date.parse(moment) <= now() + 1000 ? tone : "ahead" },
      h("span", h("b", name), " ", moment && time(moment)),
      h("small.muted", moment ? absolute(moment) : NONE),
    ),
  );
  return h("ol", items);
}

/** @param {Api.Task} task */
function attemptsCard({ attempts, stage }) {
  /** @param {Api.Attempt} attempt */
  const outcome = (attempt) => [
    badge(attempt.outcome ?? "running"),
    attempt.error && h("details", h("summary", clipped(attempt.error, "error")), h("pre", attempt.error)),
  ];
  const rows = table(attempts.toReversed(), ({ number }) => number, [
    { title: "Attempt", cell: ({ number }) => number },
    stage > 0 && { title: "Stage", cell: (attempt) => attempt.stage },
    { title: "Outcome", style: "lead", cell: outcome },
    { title: "Node", cell: ({ node }) => node },
    { title: "Version", cell: (attempt) => digest(attempt.digest) },
    { title: "Memory", style: "number", cell: ({ peak_memory: peak }) => (peak ? bytes(peak) : NONE) },
    { title: "Started", style: "number", cell: ({ started_at }) => time(started_at) },
    { title: "Took", style: "number", cell: ({ started_at, finished_at }) => elapsed(started_at, finished_at) },
  ]);
  return attempts.length > 0 && card("Attempts", null, rows);
}

/** @param {Api.Task} task */
function detailsCard(task) {
  const { type, group, key, tags, args, backoff } = task;
  const wait = backoff.curve === "constant" ? backoff.initial : `${backoff.initial} to ${backoff.max}`;
  const rows = facts([
    ["Type", link(href("tasks", { type }), type)],
    ["Plugin", link(href(`plugins/${pluginOf(type)}`), pluginOf(type))],
    ["Group", group && link(href("tasks", { group }), group)],
    ["Key", key && link(href("tasks", { key }), key)],
    ["Tags", Object.keys(tags).length > 0 && h("div.chips", tagLinks(tags))],
    [
      "Arguments",
      args.length > 0 &&
        h(
          "div.chips",
          args.map((arg) => h("code.chip.plain", { title: arg }, arg)),
        ),
    ],
    ["Priority", priority(task.priority)],
    ["Stage", task.stage > 0 && task.stage],
    ["Timeout", task.timeout],
    ["Most attempts", task.max_attempts],
    ["Backoff", `${backoff.curve}, ${wait}${backoff.jitter ? ", with jitter" : ""}`],
    ["Expires", task.expires_at && time(task.expires_at)],
    ["If a child fails", !task.fail_fast && "the others run on"],
    ["If a dependency fails", task.depends_on.length > 0 && words(task.on_dependency_failure)],
  ]);
  return card("Details", null, rows);
}

/** @param {Api.Task} task */
function ioCard(task) {
  const sources = Object.entries({ Measured: task.actual_io, Expected: task.expected_io, Reported: task.reported_io });
  const known = sources.filter(([, io]) => Object.values(io).some(Boolean));
  if (!known.length) return card("IO", null, h("p.note", "No file or network traffic."));
  const columns = known.map(([title, io]) => ({
    title,
    style: "number",
    cell: (/** @type {typeof IO_AXES[0]} */ [axis]) => (io[axis] ? bytes(io[axis]) : NONE),
  }));
  return card(
    "IO",
    null,
    table(IO_AXES, ([axis]) => axis, [{ title: "Axis", style: "bare", cell: ([, name]) => name }, ...columns]),
  );
}
