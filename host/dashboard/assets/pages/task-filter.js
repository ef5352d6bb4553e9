// The controls of the task list's filter. The URL holds it, under the names that the API uses.

import { h, submitted, valueOf } from "../core/dom.js";
import { absolute, capitalised, compact, count, words } from "../core/format.js";
import { FINAL_STATES, LIVE_STATES, STATES, countsOfTypes, pluginOf, total } from "../core/model.js";
import { go, href } from "../core/route.js";
import { button, link } from "../parts/basics.js";
import { ask, field, filled } from "../parts/dialog.js";

const CONDITIONS = [
  "state",
  "type",
  "plugin",
  "group",
  "tag",
  "tag_prefix",
  "reason",
  "key",
  "parent",
  "depends_on",
  "since",
  "until",
];
const REASONS = ["", "permanent", "exhausted", "child", "dependency", "interrupted"];

/** @param {URLSearchParams} query */
export function filterOf(query) {
  return new URLSearchParams([...query].filter(([name]) => CONDITIONS.includes(name)));
}

/**
 * A changed filter starts at the first page.
 * @param {URLSearchParams} query
 * @param {import("../core/route.js").Changes} changes
 */
export function refined(query, changes) {
  return href("tasks", { ...changes, cursor: null }, query);
}

/**
 * The counts by state, for the filters whose counts the server keeps. Any other would need a scan.
 * @param {URLSearchParams} filter
 * @param {Api.Stats} stats
 */
export function keptCounts(filter, stats) {
  const names = [...filter.keys()].filter((name) => name !== "state");
  if (!names.length) return stats.counts;
  if (names.some((name) => name !== "type" && name !== "plugin")) return null;
  const wanted = filter.get("type")?.replace(/:main$/, "");
  const plugin = filter.get("plugin");
  return countsOfTypes(stats, (type) => (!wanted || type === wanted) && (!plugin || pluginOf(type) === plugin));
}

/** @param {URLSearchParams} query @param {Api.Counts | null} counts */
export function stateList(query, counts) {
  const chosen = query.getAll("state");
  /** @param {Api.State | null} state */
  const item = (state) => {
    const tasks = counts && total(counts, state ? [state] : STATES);
    const current = state ? chosen.includes(state) : !chosen.length;
    return h(
      "a",
      {
        href: refined(query, state === "failed" ? { state } : { state, reason: null }),
        "aria-current": current && "true",
      },
      h("span.legend", { "data-tone": state ?? "plain" }, capitalised(state ?? "all")),
      " ",
      tasks !== null &&
        h(
          "span",
          { class: tasks ? "figure" : "faint", title: count(tasks) },
          tasks < 1e5 ? count(tasks) : compact(tasks),
        ),
    );
  };
  return h(
    "nav.states",
    { "aria-label": "States" },
    item(null),
    h("hr"),
    LIVE_STATES.map(item),
    h("hr"),
    FINAL_STATES.map(item),
  );
}

/** @param {URLSearchParams} query @param {Api.Stats} stats */
export function filterBar(query, stats) {
  const type = query.get("type") ?? "";
  const types = [...new Set([...Object.keys(stats.types), type])].filter(Boolean).sort();
  const typePicker = h(
    "select",
    {
      "aria-label": "Type",
      value: type,
      onchange: (/** @type {Event} */ event) => go(refined(query, { type: valueOf(event) })),
    },
    h("option", { value: "" }, "All types"),
    types.map((name) => h("option", { key: name, value: name }, name)),
  );
  const addTag = submitted((values, form) => {
    const text = filled(values, "tag") ?? "";
    const [name, value] = text.endsWith("*") ? ["tag_prefix", text.slice(0, -1)] : ["tag", text];
    go(refined(query, { [name]: [...new Set([...query.getAll(name), value])] }));
    form.reset();
  });
  const tagInput = h("input", {
    name: "tag",
    required: true,
    pattern: "[^=]+=.*",
    autocomplete: "off",
    "aria-label": "Tag",
    placeholder: "Filter by tag: key=value or key=prefix*",
    title: "key=value, or key=prefix*",
  });
  const oldestFirst = query.get("order") === "asc";
  return [
    h(
      "div.filters",
      typePicker,
      h("form", { onsubmit: addTag }, tagInput),
      button("More filters", () => askForConditions(query, stats)),
      h(
        "a.button",
        { href: refined(query, { order: oldestFirst ? null : "asc" }), title: "Reverse the order" },
        oldestFirst ? "Oldest first ↑" : "Newest first ↓",
      ),
    ),
    conditionChips(query),
  ];
}

/** @param {URLSearchParams} query */
function conditionChips(query) {
  const chips = [...filterOf(query)]
    .filter(([name]) => name !== "state")
    .map(([name, value]) => {
      const isTime = (name === "since" || name === "until") && Date.parse(value);
      const text = `${words(name)}: ${isTime ? absolute(value) : value}`;
      const without = refined(query, { [name]: query.getAll(name).filter((other) => other !== value) });
      return h("a.chip.removable", { href: without, "aria-label": `Remove ${text}` }, h("span.clipped", text));
    });
  return chips.length > 0 && h("div.chips", chips, link(href("tasks"), "Clear filters"));
}

/** @param {string | null} time @returns {string} The value of a datetime-local input. */
function localTime(time) {
  const date = new Date(time ?? NaN);
  return Number.isNaN(date.getTime())
    ? ""
    : new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** @param {URLSearchParams} query @param {Api.Stats} stats */
function askForConditions(query, stats) {
  const plugins = [...new Set(Object.keys(stats.types).map(pluginOf))];
  ask({
    title: "More filters",
    verb: "Apply",
    body: [
      field("Plugin", "plugin", { value: query.get("plugin"), suggest: plugins }),
      field("Group", "group", { value: query.get("group"), suggest: Object.keys(stats.groups) }),
      field("Key", "key", { value: query.get("key") }),
      field("Reason for failure", "reason", { value: query.get("reason"), options: REASONS }),
      field("Submitted since", "since", { type: "datetime-local", value: localTime(query.get("since")) }),
      field("Submitted before", "until", { type: "datetime-local", value: localTime(query.get("until")) }),
    ],
    async submit(values) {
      const changes = Object.fromEntries([...values.keys()].map((name) => [name, filled(values, name)]));
      for (const name of ["since", "until"]) changes[name] &&= new Date(changes[name]).toISOString();
      go(refined(query, changes));
      return null;
    },
  });
}
