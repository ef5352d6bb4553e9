// The task list, with its selection and bulk actions.

import { get, hasStatus, isAdmin, messageOf } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, plural } from "../core/format.js";
import { redraw } from "../core/live.js";
import { STATES, total } from "../core/model.js";
import { changed, href } from "../core/route.js";
import { button, empty, heading, link, table } from "../parts/basics.js";
import { act } from "../parts/dialog.js";
import { submitButton } from "../parts/submit.js";
import { ACTIONS, actOnMatching, actOnSelection, statesReached } from "../parts/task-actions.js";
import { TASK_COLUMNS } from "../parts/task-row.js";
import { filterBar, filterOf, keptCounts, refined, stateList } from "./task-filter.js";

const PAGE_SIZE = 50;

/** @param {URLSearchParams} query @returns {Ui.Page} */
export function tasksPage(query) {
  const filter = filterOf(query);
  const search = changed(filter, { order: query.get("order"), cursor: query.get("cursor"), limit: PAGE_SIZE });
  /** @type {Set<number>} */
  const selected = new Set();
  let allMatching = false;
  /** @type {Api.TaskList & {refusal?: string}} */
  let list = { tasks: [], next_cursor: null };
  /** The answer to "Count". @type {number | null} */
  let counted = null;

  /** @param {Api.Task[]} tasks @param {boolean} wanted */
  function select(tasks, wanted) {
    for (const { id } of tasks) selected[wanted ? "add" : "delete"](id);
    allMatching = false;
    redraw();
  }

  function deselect() {
    counted = null;
    select(list.tasks, false);
  }

  /** @param {Api.Task[]} tasks @param {string} label */
  function checkbox(tasks, label) {
    const checked = tasks.every(({ id }) => selected.has(id));
    const indeterminate = !checked && tasks.some(({ id }) => selected.has(id));
    return h("input", {
      type: "checkbox",
      "aria-label": label,
      checked,
      indeterminate,
      onchange: () => select(tasks, !checked),
    });
  }

  function selectionBar() {
    const buttons = ACTIONS.map((action) => {
      const tasks = list.tasks.filter(({ id, state }) => selected.has(id) && action.states.includes(state));
      const applies = allMatching ? statesReached(action, filter).length > 0 : tasks.length > 0;
      const run = () =>
        allMatching ? actOnMatching(action, filter, deselect) : actOnSelection(action, tasks, deselect);
      return applies && button(action.verb, run, action.warning ? "small wary" : "small");
    });
    const widen = () => {
      select(list.tasks, true);
      allMatching = true;
      redraw();
    };
    return h(
      "header.selection",
      { role: "toolbar", "aria-label": "Selection" },
      h(
        "div.actions",
        h("b", allMatching ? "All matching tasks" : `${count(selected.size)} selected`),
        !allMatching && button("Select all matching", widen, "small quiet"),
        button("Deselect", deselect, "small quiet"),
      ),
      h("div.actions", buttons),
    );
  }

  /** @param {Api.Counts | null} counts */
  function summaryBar(counts) {
    const states = STATES.filter((state) => !filter.has("state") || filter.getAll("state").includes(state));
    const isWhole = !list.next_cursor && !query.has("cursor");
    const matching = isWhole ? list.tasks.length : counts ? total(counts, states) : counted;
    const countNow = async () => void (counted = (await get(`tasks/count?${filter}`)).count);
    const text = matching === null ? `${count(list.tasks.length)} shown` : plural(matching, "task");
    return h(
      "header",
      h("div.actions", h("b", text), !isWhole && !counts && button("Count all", () => act(countNow), "small quiet")),
      pager(),
    );
  }

  function pager() {
    return h(
      "div.actions",
      query.has("cursor") && h("a.button.small", { href: refined(query, {}) }, "First page"),
      list.next_cursor &&
        h("a.button.small", { href: href("tasks", { cursor: list.next_cursor }, query) }, "Next page"),
    );
  }

  function nothingFound() {
    const clear = link(href("tasks"), "Show all tasks");
    if (list.refusal) return empty("This filter is not valid", [list.refusal, " ", clear]);
    if (query.size) return empty("No tasks match", ["Tasks appear here as soon as they do. ", clear]);
    return empty(
      "No tasks yet",
      "Submit one from this page, or from a terminal:",
      "sandmill submit TYPE --payload '{}'",
    );
  }

  function rows() {
    const { task, state, situation, attempts, time } = TASK_COLUMNS;
    const header = checkbox(list.tasks, "Select this page");
    return table(list.tasks, ({ id }) => id, [
      isAdmin() && { title: "Select", style: "pick", header, cell: (row) => checkbox([row], `Select task ${row.id}`) },
      task,
      state,
      situation,
      attempts,
      time,
    ]);
  }

  /** @type {Ui.View} */
  function view(stats) {
    const counts = keptCounts(filter, stats);
    const results = list.tasks.length ? [selected.size ? selectionBar() : summaryBar(counts), rows()] : nothingFound();
    return [
      heading("Tasks", null, submitButton("Submit a task", "primary", query.get("type") ?? undefined)),
      h(
        "div.browser",
        stateList(query, counts),
        h(
          "div.stack.tight",
          filterBar(query, stats),
          h("section.card", { key: "list", "aria-label": "Tasks" }, results),
        ),
      ),
    ];
  }

  return {
    title: "Tasks",
    async load() {
      // Rows must not move under a selection.
      if (selected.size) return view;
      const fresh = await get(`tasks?${search}`).catch((error) => {
        if (!hasStatus(error, 400)) throw error;
        return { tasks: [], next_cursor: null, refusal: messageOf(error) };
      });
      if (!selected.size) list = fresh;
      return view;
    },
  };
}
