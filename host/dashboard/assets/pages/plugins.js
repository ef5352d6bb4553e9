// The plugins in the folder.

import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, percent, plural } from "../core/format.js";
import { href } from "../core/route.js";
import { NONE, badge, clipped, digest, empty, heading, link, table, time } from "../parts/basics.js";
import { pausedBadge } from "../parts/pauses.js";
import { submitButton } from "../parts/submit.js";
import { compareGrants } from "./grants.js";

export const FIRST_PLUGIN = empty(
  "No plugins yet",
  "Put a .wasm file in the server's plugin folder, and it appears here. To write one:",
  "sandmill new hello --lang python\nsandmill build hello --out plugins",
);

/** @param {string} kind */
export const concernsPlugins = (kind) => kind.startsWith("plugin_") || kind === "paused" || kind === "resumed";

/** @returns {Ui.Page} */
export function pluginsPage() {
  return {
    title: "Plugins",
    concerns: concernsPlugins,
    async load() {
      /** @type {{plugins: Api.Plugin[]}} */
      const { plugins } = await get("plugins");
      return (stats) => [
        heading(
          "Plugins",
          "The server loads every .wasm file in its plugin folder.",
          submitButton("Submit a task", "primary"),
        ),
        h("section.card", { "aria-label": "Plugins" }, plugins.length ? pluginTable(plugins, stats) : FIRST_PLUGIN),
      ];
    },
  };
}

/** @param {Api.Plugin[]} plugins @param {Api.Stats} stats */
function pluginTable(plugins, stats) {
  /** @param {Api.Plugin} plugin */
  const summary = ({ name, description, error }) => [
    link(href(`plugins/${name}`), h("b", name)),
    error ? clipped(error, "error") : description && clipped(description, "muted"),
  ];
  /** @param {Api.Plugin} plugin */
  const status = ({ name, status, error, canary }) => [
    badge(status),
    pausedBadge(stats, { plugin: name }),
    canary && badge("warning", `canary ${percent(canary.share)}`),
    error && status === "ready" && badge("warning", "earlier version"),
  ];
  return table(plugins, ({ name }) => name, [
    { title: "Plugin", style: "lead", cell: summary },
    { title: "Status", style: "bare", cell: status },
    { title: "Version", cell: ({ version }) => (version ? clipped(version, "short") : NONE) },
    { title: "Digest", cell: (plugin) => digest(plugin.digest) },
    { title: "Access", cell: access },
    { title: "Signed", cell: ({ signer }) => (signer ? h("span", { title: signer }, "yes") : NONE) },
    { title: "Types", style: "number", cell: ({ types }) => count(types.length) },
    { title: "Loaded", style: "number", cell: ({ loaded_at }) => time(loaded_at) },
  ]);
}

/** @param {Api.Plugin} plugin */
function access(plugin) {
  const rows = compareGrants(plugin);
  const missing = rows.filter(({ granted }) => !granted).length;
  if (missing) return badge("warning", `${count(missing)} not granted`);
  const grants = Object.values(plugin.granted).flat().length;
  return grants ? plural(grants, "grant") : h("span.muted", "none");
}
