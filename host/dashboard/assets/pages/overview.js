// What is running, what is stuck and why.

import { cached, get } from "../core/api.js";
import { h } from "../core/dom.js";
import { compact, count, duration, percent, plural, priority } from "../core/format.js";
import { QUEUED_STATES, STATES, total } from "../core/model.js";
import { href } from "../core/route.js";
import { NONE, card, empty, heading, link, notice, table } from "../parts/basics.js";
import { chart, toPoints } from "../parts/chart.js";
import { pauseButton, pauseNotice, pausedBadge } from "../parts/pauses.js";
import { submitButton } from "../parts/submit.js";
import { TASK_COLUMNS } from "../parts/task-row.js";
import { FIRST_PLUGIN } from "./plugins.js";

/** @typedef {import("../parts/chart.js").Point} Point */

const RANGES = new Map([
  ["1m", 60],
  ["5m", 300],
  ["15m", 900],
]);
/** The timeline is by far the largest answer, so it is fetched less often than the rest. */
const TIMELINE_SECONDS = 2.5;
const ROWS = 6;
const HELD_STATES = [...QUEUED_STATES, "suspended"];
const OLDEST_HELD = `tasks?order=asc&limit=${ROWS}&${HELD_STATES.map((state) => `state=${state}`).join("&")}`;

/** @param {URLSearchParams} query @returns {Ui.Page} */
export function overviewPage(query) {
  const seconds = RANGES.get(query.get("range") ?? "") ?? 300;
  const loadTimeline = async () => {
    const { samples } = await get("stats/timeline");
    return [toPoints(samples, seconds), toPoints(samples, 60)];
  };
  return {
    title: "Overview",
    runningTasks: ROWS,
    async load() {
      /** @type {[Point[][], Api.TaskList, {plugins: Api.Plugin[]}]} */
      const [[points, lastMinute], held, { plugins }] = await Promise.all([
        cached("timeline", TIMELINE_SECONDS, loadTimeline),
        get(OLDEST_HELD),
        cached("plugins", 4, () => get("plugins")),
      ]);
      return (stats) => [
        heading(
          "Overview",
          null,
          rangePicker(seconds),
          pauseButton(stats, {}),
          submitButton("Submit a task", "primary"),
        ),
        h("div.notices", stats.pauses.map(pauseNotice), pressureNotice(stats), plugins.map(pluginNotice)),
        total(stats.counts, STATES) === 0 && welcome(plugins),
        tiles(stats, lastMinute),
        h("div.halves", flowCharts(points), runningCard(stats), heldCard(held.tasks), strainCharts(points)),
        typesCard(stats),
      ];
    },
  };
}

/** @param {number} chosen */
function rangePicker(chosen) {
  const links = [...RANGES].map(([range, seconds]) =>
    h("a", { href: href("", { range }), "aria-current": seconds === chosen && "true" }, range),
  );
  return h("nav.segments", { "aria-label": "Time range" }, links);
}

/** @param {Api.Stats} stats */
function pressureNotice({ pressure, limits }) {
  const passed = limits.throttle.filter(({ above }) => pressure.level > above);
  if (!passed.length) return null;
  const [source] = Object.entries(pressure.sources).find(([, value]) => value >= pressure.level) ?? ["the machine"];
  const first = priority(Math.min(...passed.map((step) => step.priority)));
  const text = [
    h("strong", `Pressure from ${source} is ${percent(pressure.level)}. `),
    `Tasks of priority ${first} and less urgent ones wait.`,
  ];
  return notice("warning", text, link(href("limits"), "See the limits"));
}

/** @param {Api.Plugin} plugin */
function pluginNotice({ name, status, error }) {
  const title =
    status === "ready" ? `The newest file of plugin ${name} does not serve: ` : `Plugin ${name} did not load: `;
  return (
    error &&
    notice("failed", h("span.clipped.two-lines", h("strong", title), error), link(href(`plugins/${name}`), "Details"))
  );
}

/** @param {Api.Plugin[]} plugins */
function welcome(plugins) {
  const [type] = plugins.flatMap(({ types }) => types);
  if (!type) return h("div.card", FIRST_PLUGIN);
  return h(
    "div.card",
    empty("No tasks yet", "Submit one from this page, or from a terminal:", `sandmill submit ${type} --wait`),
  );
}

/** @param {Api.Stats} stats @param {Point[]} lastMinute */
function tiles({ counts, frozen }, lastMinute) {
  /** @param {"completed" | "failed"} field */
  const recent = (field) => `${count(lastMinute.reduce((sum, point) => sum + point[field], 0))} in the last minute`;
  /** @type {[string, Api.State[], string][]} */
  const figures = [
    ["Running", ["running"], frozen ? `${count(frozen)} frozen` : "holding a slot"],
    ["Queued", QUEUED_STATES, `${count(counts.blocked)} blocked, ${count(counts.paused)} paused`],
    ["Waiting", ["waiting", "suspended"], "for children or a signal"],
    ["Completed", ["completed"], recent("completed")],
    ["Failed", ["failed"], recent("failed")],
  ];
  const links = figures.map(([name, states, note]) =>
    h(
      "a.card.tile",
      { href: href("tasks", { state: states }) },
      h("span.legend", { "data-tone": states[0] }, name),
      h("b", count(total(counts, states))),
      h("small.muted", note),
    ),
  );
  return h("div.tiles", links);
}

/** @param {keyof Point} field @param {string} tone @param {string} [name] */
const series = (field, tone, name = field) => ({ field, tone, name });

/** @param {Point[]} points */
function flowCharts(points) {
  const flow = [series("completed", "completed"), series("submitted", "plain"), series("failed", "failed")];
  return [
    chart("Throughput", points, flow, (rate) => `${compact(rate)}/s`, 1),
    chart("Queue", points, [series("running", "running"), series("queued", "pending")], compact, 4),
  ];
}

/** @param {Point[]} points */
function strainCharts(points) {
  return [
    chart("Wait before a start", points, [series("wait_seconds", "waiting", "wait")], duration, 0.01),
    chart("Pressure", points, [series("pressure", "warning", "level")], percent, 1),
  ];
}

/** @param {Api.Stats} stats */
function runningCard({ running, counts }) {
  const { brief, situation, time } = TASK_COLUMNS;
  if (!running.length) return card("Running now", null, h("p.note", "Nothing is running."));
  const all = link(href("tasks", { state: "running" }), `See ${plural(counts.running, "task")}`);
  return card(
    "Running now",
    all,
    table(running, ({ id }) => id, [brief, situation, time]),
  );
}

/** @param {Api.Task[]} tasks */
function heldCard(tasks) {
  const { brief, situation, time } = TASK_COLUMNS;
  if (!tasks.length) return card("Waiting longest", null, h("p.note", "Nothing is held back."));
  const all = link(href("tasks", { state: HELD_STATES, order: "asc" }), "See all");
  return card(
    "Waiting longest",
    all,
    table(tasks, ({ id }) => id, [brief, { ...situation, title: "Why" }, time]),
  );
}

/** @param {Api.Stats} stats */
function typesCard(stats) {
  const types = Object.entries(stats.types).map(([type, figures]) => ({ type, ...figures }));
  /**
   * @param {string} title
   * @param {Api.State[]} states
   * @returns {import("../parts/basics.js").Column<typeof types[0]>}
   */
  const tally = (title, states) => ({
    title,
    style: "number",
    cell: ({ type, counts }) =>
      total(counts, states) ? link(href("tasks", { type, state: states }), count(total(counts, states))) : NONE,
  });
  const rows = table(types, ({ type }) => type, [
    {
      title: "Type",
      style: "lead",
      cell: ({ type }) => [link(href("tasks", { type }), h("b", type)), " ", pausedBadge(stats, { type })],
    },
    tally("Running", ["running"]),
    tally("Queued", QUEUED_STATES),
    tally("Waiting", ["waiting", "suspended"]),
    tally("Completed", ["completed"]),
    tally("Failed", ["failed"]),
    { title: "Failed attempts", style: "number", cell: (row) => (row.attempts ? percent(row.failure_rate) : NONE) },
    {
      title: "Average run",
      style: "number",
      cell: (row) => (row.average_seconds ? duration(row.average_seconds) : NONE),
    },
  ]);
  return types.length > 0 && card("Types", null, rows);
}
