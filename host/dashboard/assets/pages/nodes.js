// The servers that share the database.

import { get, now } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, elapsed, plural } from "../core/format.js";
import { NONE, badge, bar, clipped, heading, table, time } from "../parts/basics.js";

/** @returns {Ui.Page} */
export function nodesPage() {
  return {
    title: "Nodes",
    async load() {
      /** @type {{nodes: Api.Node[]}} */
      const { nodes } = await get("nodes");
      const loadedAt = now();
      const advice = h(
        "p.note",
        "To add a node, start another server on the same PostgreSQL database: ",
        h("code", "sandmill serve --db postgres://…"),
      );
      return () => [
        heading("Nodes", "The servers that share this database."),
        h("section.card", { "aria-label": "Nodes" }, nodeTable(nodes, loadedAt), nodes.length < 2 && advice),
      ];
    },
  };
}

/** @param {Api.Node[]} nodes @param {number} loadedAt */
function nodeTable(nodes, loadedAt) {
  /** @param {Api.Node} node */
  const summary = ({ name, is_self, types }) => [
    h("div.named", h("b.clipped", name), is_self && badge("plain", "this server")),
    h(
      "details",
      h("summary", plural(types.length, "type")),
      h(
        "div.chips",
        types.map((type) => h("span.chip.plain", type)),
      ),
    ),
  ];
  /** @param {Api.Node} node */
  const slots = ({ name, running, concurrency }) =>
    h(
      "div.progress.slots",
      bar(running / concurrency, `Slots of ${name}`),
      `${count(running)} of ${count(concurrency)}`,
    );
  /** @param {Api.Node} node */
  const status = ({ lease_until }) =>
    lease_until && Date.parse(lease_until) < loadedAt ? badge("failed", "lease lapsed") : badge("ready", "up");
  return table(nodes, ({ id }) => id, [
    { title: "Node", style: "lead", cell: summary },
    { title: "Status", style: "bare", cell: status },
    { title: "Version", cell: ({ version }) => clipped(version, "short") },
    { title: "Running", style: "number", cell: slots },
    { title: "Up for", style: "number", cell: ({ started_at }) => elapsed(started_at, null) },
    { title: "Lease ends", style: "number", cell: ({ lease_until }) => (lease_until ? time(lease_until) : NONE) },
  ]);
}
