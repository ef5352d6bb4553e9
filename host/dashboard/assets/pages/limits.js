// Groups, and every gate that a task passes before it starts.

import { isAdmin } from "../core/api.js";
import { h } from "../core/dom.js";
import { IO_AXES, bytes, capitalised, count, percent, priority } from "../core/format.js";
import { QUEUED_STATES, countsOfTypes, own, pluginOf, total } from "../core/model.js";
import { href } from "../core/route.js";
import { NONE, bar, button, card, empty, facts, heading, table } from "../parts/basics.js";
import { pauseButton, pauseNotice, pausedBadge } from "../parts/pauses.js";
import { askForGeneral, askForIo, askForScope, askForThrottle } from "./limit-forms.js";

/** @typedef {import("./limit-forms.js").ScopeKind} ScopeKind */

/** @returns {Ui.Page} */
export function limitsPage() {
  /** @type {Ui.View} */
  const view = (stats) => [
    heading(
      "Groups and limits",
      "A task starts when it passes every limit that applies to it.",
      pauseButton(stats, {}),
    ),
    h("div.notices", stats.pauses.map(pauseNotice)),
    h("div.thirds", generalCard(stats), pressureCard(stats), ioCard(stats)),
    scopeCard(stats, "group", Object.keys(stats.groups)),
    scopeCard(stats, "type", Object.keys(stats.types)),
    scopeCard(stats, "plugin", Object.keys(stats.types).map(pluginOf)),
  ];
  return { title: "Groups and limits", load: async () => view };
}

/** @param {() => void} open */
const editButton = (open) => isAdmin() && button("Edit", open, "small");

/** @param {number} limit */
const bound = (limit) => (limit ? count(limit) : "unlimited");

/** @param {Api.Stats} stats */
function generalCard({ limits }) {
  const { enabled, after, interval, up_to } = limits.aging;
  const rows = facts([
    ["Slots on each node", count(limits.concurrency)],
    ["Default for a group", bound(limits.group_concurrency)],
    ["Most queued tasks", bound(limits.max_pending)],
    ["Most frozen guests", count(limits.max_frozen)],
    ["Aging", enabled ? `a level every ${interval} after ${after}, up to ${priority(up_to)}` : "off"],
  ]);
  return card(
    "Scheduler",
    editButton(() => askForGeneral(limits)),
    rows,
  );
}

/** @param {Api.Stats} stats */
function pressureCard({ pressure, limits }) {
  const sources = Object.entries(pressure.sources);
  /** @type {[string, Ui.Child][]} */
  const levels = sources.map(([name, level]) => [
    name,
    h("div.progress", bar(level, name), h("span.figure", percent(level))),
  ]);
  /** @type {[string, Ui.Child][]} */
  const steps = limits.throttle.map((step) => [
    `Above ${percent(step.above)}`,
    `${priority(step.priority)} and less urgent wait`,
  ]);
  const advice = !sources.length && h("p.note", "No source is on. Turn one on under [pressure] in sandmill.toml.");
  return card(
    "Pressure",
    editButton(() => askForThrottle(limits)),
    facts([...levels, ...steps]),
    advice,
  );
}

/** @param {Api.Stats} stats */
function ioCard({ io_capacity: capacity, limits }) {
  /** @type {[string, Ui.Child][]} */
  const axes = IO_AXES.map(([axis, name]) => [
    name,
    [`${bytes(capacity[axis])}/s`, !limits.io_capacity[axis] && h("span.muted", " (automatic)")],
  ]);
  return card(
    "IO budget",
    editButton(() => askForIo(limits)),
    facts([
      ...axes,
      ["Budget", `${percent(limits.io_budget.share)} of ${limits.io_budget.window}`],
      ["Learn estimates", limits.learn_io ? "on" : "off"],
    ]),
  );
}

/** @param {Api.Stats} stats @param {ScopeKind} kind @param {string} name */
function activity(stats, kind, name) {
  if (kind === "group") return own(stats.groups, name) ?? { running: 0, queued: 0 };
  const counts = countsOfTypes(stats, (type) => (kind === "type" ? type : pluginOf(type)) === name);
  return { running: counts.running, queued: total(counts, QUEUED_STATES) };
}

/** @param {Api.Stats} stats @param {ScopeKind} kind @param {string[]} active The names that have tasks. */
function scopeCard(stats, kind, active) {
  const title = capitalised(`${kind}s`);
  const limited = stats.limits[`${kind}s`];
  const paused = stats.pauses.flatMap((pause) => pause[kind] ?? []);
  const names = [...new Set([...active, ...Object.keys(limited), ...paused])].sort();
  const rows = names.map((name) => ({ name, limits: own(limited, name) ?? {}, ...activity(stats, kind, name) }));
  const add = isAdmin() && button(`Limit a ${kind}`, () => askForScope(kind, null, {}), "small");
  if (!rows.length && kind !== "group")
    return card(title, add, h("p.note", `Each ${kind} appears here once it has tasks or limits.`));
  if (!rows.length)
    return card(
      title,
      add,
      empty(
        "No groups are in use",
        "Tasks of one group share its limits. To put a task in one:",
        "sandmill submit TYPE --group NAME",
      ),
    );

  /** @param {typeof rows[0]} row */
  const slots = ({ name, running, limits }) => {
    const most = limits.concurrency ?? (kind === "group" ? stats.limits.group_concurrency : 0);
    if (!most) return count(running);
    return h("div.progress.slots", bar(running / most, `Slots of ${name}`), `${count(running)} of ${count(most)}`);
  };
  /** @param {string} heading @param {"weight" | "min_slots" | "max_pending"} option */
  const groupOnly = (heading, option) =>
    kind === "group" && {
      title: heading,
      style: "number",
      cell: (/** @type {typeof rows[0]} */ { limits }) => (limits[option] ? count(limits[option]) : NONE),
    };
  /** @param {typeof rows[0]} row */
  const label = ({ name }) =>
    h(
      "div.named",
      h("a.clipped", { href: href("tasks", { [kind]: name }), title: name }, h("b", name)),
      pausedBadge(stats, { [kind]: name }),
    );

  const list = table(rows, ({ name }) => name, [
    { title: "Name", style: "lead", cell: label },
    { title: "Running", style: "number", cell: slots },
    { title: "Queued", style: "number", cell: ({ queued }) => count(queued) },
    {
      title: "Rate",
      style: "number",
      cell: ({ limits: { rate, burst } }) => (rate ? [rate, burst && `, burst ${count(burst)}`] : NONE),
    },
    groupOnly("Weight", "weight"),
    groupOnly("Minimum slots", "min_slots"),
    groupOnly("Most queued", "max_pending"),
    isAdmin() && {
      title: "Actions",
      style: "tools",
      cell: ({ name, limits }) => [
        pauseButton(stats, { [kind]: name }, "small"),
        editButton(() => askForScope(kind, name, limits)),
      ],
    },
  ]);
  return card(title, add, list);
}
