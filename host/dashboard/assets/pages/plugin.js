// One plugin: its versions, its executors and its access.

import { get, isAdmin, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, percent, plural, priority, words } from "../core/format.js";
import { typeOf } from "../core/model.js";
import { href } from "../core/route.js";
import { badge, button, card, digest, empty, facts, heading, link, notice, table, time } from "../parts/basics.js";
import { block } from "../parts/content.js";
import { ask } from "../parts/dialog.js";
import { pauseButton, pausedBadge } from "../parts/pauses.js";
import { submitButton } from "../parts/submit.js";
import { compareGrants } from "./grants.js";
import { concernsPlugins } from "./plugins.js";

const KINDS = new Map([
  ["component", "Sandmill component"],
  ["command", "WASI command (preview 2)"],
  ["module", "WASI command (preview 1)"],
]);

/** @param {string} name @returns {Ui.Page} */
export function pluginPage(name) {
  return {
    title: `Plugin ${name}`,
    concerns: concernsPlugins,
    async load() {
      /** @type {{plugins: Api.Plugin[]}} */
      const { plugins } = await get("plugins");
      const plugin = plugins.find((each) => each.name === name);
      if (!plugin)
        return () =>
          empty(`There is no plugin ${name}`, `Put ${name}.wasm in the server's plugin folder, and it appears here.`);
      return (stats) => [
        heading(
          [name, " ", badge(plugin.status), " ", pausedBadge(stats, { plugin: name })],
          plugin.description,
          h("a.button", { href: href("tasks", { plugin: name }) }, "See its tasks"),
          pauseButton(stats, { plugin: name }),
          isAdmin() &&
            (plugin.previous_digest || plugin.canary) &&
            button("Roll back", () => askToRollBack(plugin), "wary"),
        ),
        h(
          "div.notices",
          loadError(plugin),
          plugin.warnings.map((warning) => notice("warning", warning)),
        ),
        plugin.digest &&
          h(
            "div.split",
            h("div.stack", executorsCard(plugin), accessCard(plugin)),
            h("div.stack", versionCard(plugin), canaryCard(plugin), importsCard(plugin)),
          ),
      ];
    },
  };
}

/** @param {Api.Plugin} plugin */
function loadError({ error, status }) {
  const title =
    status === "ready" ? "The file in the folder does not serve; an earlier version does" : "The file did not load";
  return error && notice("failed", [h("strong", title), h("pre", error)]);
}

/** @param {Api.Plugin} plugin */
function askToRollBack({ name, canary, previous_digest }) {
  const effect = canary
    ? ["The canary ", digest(canary.digest), " stops taking attempts."]
    : ["Version ", digest(previous_digest), " serves again."];
  ask({
    title: `Roll back ${name}?`,
    verb: "Roll back",
    dangerous: true,
    body: h("p.wide", effect, " Running attempts finish on their own version."),
    submit: () => send("POST", `plugins/${name}/rollback`).then(() => `Rolled back ${name}.`),
  });
}

/** @param {[string, unknown]} option */
function optionChip([name, value]) {
  const shown =
    name === "priority" ? priority(Number(value)) : typeof value === "object" ? JSON.stringify(value) : value;
  return h("span.chip.plain", { title: shown }, `${words(name)} ${shown}`);
}

/** @param {Api.Plugin} plugin */
function executorsCard({ name, executors }) {
  const rows = Object.entries(executors).map(([executor, info]) => ({ type: typeOf(name, executor), ...info }));
  /** @param {typeof rows[0]} row */
  const summary = ({ type, description, defaults, payload_schema: schema }) => [
    link(href("tasks", { type }), h("b", type)),
    description && h("p.muted", description),
    h("div.chips", Object.entries(defaults).map(optionChip)),
    schema != null && h("details", h("summary", "Payload schema"), block(JSON.stringify(schema, null, 2))),
  ];
  const list = table(rows, ({ type }) => type, [
    { title: "Type", style: "lead", cell: summary },
    { title: "Actions", style: "tools", cell: ({ type }) => submitButton("Submit", "small", type) },
  ]);
  return card("Executors", null, list);
}

/** @param {Api.Plugin} plugin */
function accessCard(plugin) {
  const rows = compareGrants(plugin);
  if (!rows.length)
    return card("Access", null, h("p.note", "It wants nothing, and has no files, network or environment."));
  const list = table(rows, ({ kind, value }) => `${kind} ${value}`, [
    { title: "Kind", style: "bare", cell: ({ kind }) => kind },
    { title: "What", style: "lead", cell: ({ value }) => h("code", value) },
    { title: "Wanted", cell: ({ wanted }) => (wanted ? "yes" : "no") },
    {
      title: "Granted",
      style: "bare",
      cell: ({ granted }) => (granted ? badge("ready", "granted") : badge("warning", "not granted")),
    },
  ]);
  const section = /^[\w-]+$/.test(plugin.name) ? plugin.name : `"${plugin.name}"`;
  const advice = h(
    "p.note",
    "Only the operator grants access, under ",
    h("code", `[plugins.${section}]`),
    " in sandmill.toml.",
  );
  return card("Access", null, list, advice);
}

/** @param {Api.Plugin} plugin */
function versionCard(plugin) {
  const rows = facts([
    ["Version", plugin.version],
    ["Kind", KINDS.get(plugin.kind ?? "")],
    ["Digest", digest(plugin.digest)],
    ["Loaded", time(plugin.loaded_at)],
    ["Signer", plugin.signer ? h("code", plugin.signer) : "unsigned"],
    ["Previous", plugin.previous_digest && digest(plugin.previous_digest)],
  ]);
  return card("Serving version", null, rows);
}

/** @param {Api.Plugin} plugin */
function canaryCard({ canary }) {
  if (!canary) return null;
  const rows = facts([
    ["Digest", digest(canary.digest)],
    ["Share", `${percent(canary.share)} of attempts`],
    ["Attempts", count(canary.attempts)],
    ["Failures", count(canary.failures)],
  ]);
  return card("Canary", null, rows);
}

/** @param {Api.Plugin} plugin */
function importsCard({ imports }) {
  const list = h("details.padded", h("summary", plural(imports.length, "interface")), h("pre", imports.join("\n")));
  return imports.length > 0 && card("Imports", null, list);
}
