// A task's ancestors, children, dependencies and dependents.

import { cached, get, unlessGone } from "../core/api.js";
import { h } from "../core/dom.js";
import { refresh } from "../core/live.js";
import { href } from "../core/route.js";
import { badge, card, link } from "../parts/basics.js";
import { situation, taskLink } from "../parts/task-row.js";

/** The most tasks shown under one heading or one parent. */
const WIDTH = 20;
/** Each of these relatives costs a request, so they are refreshed less often than the task. */
const RELATIVE_SECONDS = 3;

/** @typedef {{task: Api.Task, children: Branch[] | null, more: boolean}} Branch `children` is null while folded. */

/** @param {number} id @returns {Promise<Api.Task | null>} */
function relative(id) {
  return cached(`task ${id}`, RELATIVE_SECONDS, () => unlessGone(get(`tasks/${id}`)));
}

/** @param {Api.Task} task @returns {Promise<Api.Task[]>} The root first. */
async function ancestorsOf({ parent }) {
  const task = parent === null ? null : await relative(parent);
  return task ? [...(await ancestorsOf(task)), task] : [];
}

/** @param {Api.Task} task @param {Set<number>} unfolded @returns {Promise<Branch>} */
async function branchOf(task, unfolded) {
  if (!unfolded.has(task.id)) return { task, children: null, more: false };
  /** @type {Api.TaskList} */
  const { tasks, next_cursor } = await get(`tasks?parent=${task.id}&order=asc&limit=${WIDTH}`);
  return {
    task,
    children: await Promise.all(tasks.map((child) => branchOf(child, unfolded))),
    more: next_cursor !== null,
  };
}

/**
 * @param {Api.Task} task
 * @param {Set<number>} unfolded The tasks whose children are shown.
 * @returns {Promise<() => Ui.Child>}
 */
export async function loadFamily(task, unfolded) {
  const [ancestors, branch, dependencies, dependents] = await Promise.all([
    ancestorsOf(task),
    branchOf(task, unfolded),
    Promise.all(task.depends_on.slice(0, WIDTH).map(relative)),
    /** @type {Promise<Api.TaskList>} */ (get(`tasks?depends_on=${task.id}&order=asc&limit=${WIDTH}`)),
  ]);

  /** @param {Api.Task} member @param {Ui.Child} [toggle] */
  const row = (member, toggle) =>
    h(
      "div.member",
      { "aria-current": member.id === task.id && "true" },
      toggle,
      taskLink(member),
      badge(member.state),
      h("div", situation(member)),
    );

  /** @param {Branch} shown @returns {Ui.Child} */
  function twig({ task: member, children, more }) {
    const onclick = () => {
      if (!unfolded.delete(member.id)) unfolded.add(member.id);
      void refresh();
    };
    const label = `Children of task ${member.id}`;
    const toggle =
      member.id !== task.id &&
      h("button.quiet.fold", { onclick, "aria-label": label, "aria-expanded": String(children !== null) });
    const rest = more && h("li", link(href("tasks", { parent: member.id, order: "asc" }), "See all children"));
    const none = toggle && children?.length === 0 && h("li.muted", "No children.");
    return h("li", { key: member.id }, row(member, toggle), children && h("ul", children.map(twig), rest, none));
  }

  /** @param {string} title @param {Ui.Child[]} items @param {Ui.Child} rest */
  const group = (title, items, rest) =>
    items.length > 0 && [
      h("h3", title),
      h(
        "ul",
        { "aria-label": title },
        items.map((item) => h("li", item)),
        rest && h("li.muted", rest),
      ),
    ];

  return () => {
    const inTree = ancestors.length > 0 || Boolean(branch.children?.length);
    if (!inTree && !dependencies.length && !dependents.tasks.length) return null;
    const tree = ancestors.reduceRight((below, ancestor) => h("li", row(ancestor), h("ul", below)), twig(branch));
    const needed = dependencies.map((each, index) =>
      each ? row(each) : h("span.muted", `#${task.depends_on[index]} has left the history.`),
    );
    const unlisted = task.depends_on.length - dependencies.length;
    const allDependents = dependents.next_cursor && link(href("tasks", { depends_on: task.id }), "See all dependents");
    return card(
      "Workflow",
      null,
      h(
        "div.family",
        group("Depends on", needed, unlisted > 0 && `and ${unlisted} more`),
        inTree && [h("h3", "Tree"), h("ul", { "aria-label": "Tree" }, tree)],
        group(
          "Needed by",
          dependents.tasks.map((each) => row(each)),
          allDependents,
        ),
      ),
    );
  };
}
