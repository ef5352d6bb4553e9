// Recurring tasks.

import { get, isAdmin, request, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { count } from "../core/format.js";
import { href } from "../core/route.js";
import { NONE, badge, button, clipped, empty, heading, link, table, time } from "../parts/basics.js";
import { act, ask, field, filled, filledNumber } from "../parts/dialog.js";

/** @returns {Ui.Page} */
export function schedulesPage() {
  return {
    title: "Schedules",
    concerns: (kind) => kind.startsWith("schedule_") || kind === "submitted",
    async load() {
      const schedules = await loadSchedules();
      const advice =
        "A schedule submits a task at the times of a cron expression, or at an interval. Add one here, or under [schedules.NAME] in sandmill.toml.";
      return () => [
        heading(
          "Schedules",
          null,
          isAdmin() && button("Add a schedule", () => act(() => askForSchedule(null, schedules)), "primary"),
        ),
        h(
          "section.card",
          { "aria-label": "Schedules" },
          schedules.length ? scheduleTable(schedules) : empty("No schedules yet", advice),
        ),
      ];
    },
  };
}

/** Payloads are sent back on an edit, so their large numbers keep every digit. @returns {Promise<Api.Schedule[]>} */
async function loadSchedules() {
  const rawJson = Reflect.get(JSON, "rawJSON");
  /** @param {string} _key @param {unknown} value @param {{source: string}} [context] */
  const exactly = (_key, value, context) =>
    typeof value === "number" && context && String(value) !== context.source ? rawJson(context.source) : value;
  return JSON.parse(await (await request("schedules")).text(), exactly).schedules;
}

/** @param {string} name */
const pathOf = (name) => `schedules/${encodeURIComponent(name)}`;

/** @param {Api.Schedule[]} schedules */
function scheduleTable(schedules) {
  /** @param {Api.Schedule} schedule */
  const summary = ({ name, spec, error, from_config }) => [
    link(href("tasks", { tag: `sandmill.schedule=${name}` }), h("b", name)),
    clipped(from_config ? `${spec.task.type} · from the config file` : spec.task.type, "muted"),
    error && clipped(error, "error"),
  ];
  /** @param {Api.Schedule} schedule */
  const timing = ({ spec }) =>
    spec.cron ? [h("code", spec.cron), h("span.muted", ` ${spec.timezone ?? "UTC"}`)] : `every ${spec.every}`;
  return table(schedules, ({ name }) => name, [
    { title: "Schedule", style: "lead", cell: summary },
    {
      title: "Status",
      style: "bare",
      cell: ({ paused, next_run }) =>
        paused ? badge("paused") : next_run ? badge("ready", "active") : badge("plain", "ended"),
    },
    { title: "When", style: "bare", cell: timing },
    { title: "Next run", style: "number", cell: ({ next_run }) => time(next_run) },
    {
      title: "Last run",
      style: "number",
      cell: ({ last_run, last_task }) => (last_task ? link(href(`tasks/${last_task}`), time(last_run)) : NONE),
    },
    {
      title: "Runs",
      style: "number",
      cell: ({ runs, spec }) => [count(runs), spec.max_runs && ` of ${count(spec.max_runs)}`],
    },
    isAdmin() && { title: "Actions", style: "tools", cell: scheduleButtons },
  ]);
}

/** @param {Api.Schedule} schedule */
function scheduleButtons(schedule) {
  const { name, paused, spec } = schedule;
  const runNow = async () => {
    const { id } = await send("POST", "tasks", spec.task);
    return ["Submitted ", link(href(`tasks/${id}`), `task ${id}`), "."];
  };
  const toggle = () =>
    send("POST", `${pathOf(name)}/${paused ? "resume" : "pause"}`).then(
      () => `${paused ? "Resumed" : "Paused"} ${name}.`,
    );
  const askToDelete = () =>
    ask({
      title: `Delete the schedule ${name}?`,
      verb: "Delete",
      dangerous: true,
      body: h("p.wide", "The tasks that it has submitted stay."),
      submit: () => send("DELETE", pathOf(name)).then(() => `Deleted ${name}.`),
    });
  return [
    !schedule.from_config && [
      button("Edit", () => act(() => askForSchedule(schedule, [])), "small"),
      button("Delete", askToDelete, "small wary"),
    ],
    button("Run now", () => act(runNow), "small"),
    h("button.small", { onclick: () => act(toggle) }, paused ? "Resume" : "Pause"),
  ];
}

/**
 * @param {Api.Schedule | null} schedule Null adds one.
 * @param {Api.Schedule[]} others
 * @returns {Promise<undefined>}
 */
async function askForSchedule(schedule, others) {
  /** @type {{plugins: Api.Plugin[]}} */
  const { plugins } = await get("plugins");
  const spec = schedule?.spec;
  const { payload, payload_text, payload_base64, ...options } = spec?.task ?? { type: "" };
  const payloadText = payload_text?.replace(/\r\n?/g, "\n") ?? JSON.stringify(payload) ?? "";
  ask({
    title: schedule ? `Edit the schedule ${schedule.name}` : "Add a schedule",
    verb: "Save",
    body: [
      !schedule && field("Name", "name", { required: true }),
      field("Type", "type", {
        required: true,
        value: options.type,
        wide: Boolean(schedule),
        suggest: plugins.flatMap(({ types }) => types),
      }),
      field("When", "when", {
        required: true,
        value: spec?.cron ?? spec?.every,
        hint: "Cron, such as 30 2 * * *, or an interval, such as 15m.",
      }),
      field("Time zone", "timezone", {
        value: spec?.timezone,
        placeholder: "UTC",
        suggest: Intl.supportedValuesOf("timeZone"),
        hint: "For cron only.",
      }),
      field("Payload", "payload", {
        control: "textarea",
        rows: 4,
        wide: true,
        value: payloadText,
        placeholder: payload_base64 && "Binary. Leave blank to keep it.",
      }),
      field("Missed runs", "missed", {
        options: ["once", "skip", "all"],
        value: spec?.missed ?? "once",
        hint: "What to make up after downtime.",
      }),
      field("Most runs", "max_runs", { type: "number", min: 1, value: spec?.max_runs, placeholder: "unlimited" }),
      field("Runs may overlap", "overlap", { type: "checkbox", checked: spec?.overlap, wide: true }),
    ],
    async submit(values) {
      const name = schedule?.name ?? filled(values, "name") ?? "";
      if (others.some((other) => other.name === name))
        throw new Error(`There is a schedule ${name} already. Edit it, or choose another name.`);
      const when = filled(values, "when") ?? "";
      const isInterval = /^(\d+(\.\d+)?\s*[a-z]+\s*)+$/i.test(when);
      const text = values.get("payload");
      await send("PUT", pathOf(name), {
        ...(isInterval ? { every: when } : { cron: when, timezone: filled(values, "timezone") }),
        missed: filled(values, "missed"),
        max_runs: filledNumber(values, "max_runs"),
        overlap: values.has("overlap"),
        task: {
          ...(text === payloadText ? spec?.task : { ...options, payload_text: text }),
          type: filled(values, "type"),
        },
      });
      return `Saved ${name}.`;
    },
  });
}
