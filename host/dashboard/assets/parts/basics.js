// The small pieces that every page is made of.

import { h } from "../core/dom.js";
import { absolute, relative, words } from "../core/format.js";
import { href } from "../core/route.js";

export const NONE = h("span.faint", "–");

/** @param {Ui.Child} title @param {Ui.Child} subtitle @param {Ui.Child[]} actions */
export function heading(title, subtitle, ...actions) {
  return h("div.heading", h("div", h("h1", title), subtitle && h("p.muted", subtitle)), h("div.actions", actions));
}

/** @param {string} title @param {Ui.Child} tools @param {Ui.Child[]} content */
export function card(title, tools, ...content) {
  const header = h("header", h("h2", title), h("div.actions", tools));
  return h("section.card", { key: title, "aria-label": title }, header, content);
}

/** @param {string} label @param {() => unknown} onclick @param {string} [style] */
export function button(label, onclick, style) {
  return h("button", { key: label, type: "button", class: style, onclick }, label);
}

/** @param {string} address @param {Ui.Child[]} content */
export function link(address, ...content) {
  return h("a", { href: address }, content);
}

/** @param {string} word A state, an outcome or a status, which also picks the colour. @param {string} [text] */
export function badge(word, text = words(word)) {
  return h("span.badge", { "data-tone": word }, text);
}

/** @param {"failed" | "warning" | "info"} tone @param {Ui.Child} content @param {Ui.Child[]} actions */
export function notice(tone, content, ...actions) {
  return h("div.notice", { "data-tone": tone }, h("div", content), h("div.actions", actions));
}

/** @param {string} title @param {Ui.Child} advice @param {string} [command] */
export function empty(title, advice, command) {
  return h("div.empty", h("strong", title), h("p", advice), command && h("pre", command));
}

/** @param {Api.Time | null} moment */
export function time(moment) {
  return moment ? h("time", { datetime: moment, title: absolute(moment) }, relative(moment)) : NONE;
}

/** @param {string | null} hash */
export function digest(hash) {
  return hash ? h("code", { title: hash }, hash.slice(0, 12)) : NONE;
}

/** One line, cut to fit. @param {string} text @param {string} [style] */
export function clipped(text, style) {
  const start = text.slice(0, 500);
  return h("span.clipped", { class: style, title: start }, start);
}

/** @param {Record<string, string>} tags @param {number} [most] */
export function tagLinks(tags, most = Infinity) {
  const pairs = Object.entries(tags).map(([key, value]) => `${key}=${value}`);
  const chips = pairs.slice(0, most).map((tag) => h("a.chip", { href: href("tasks", { tag }), title: tag }, tag));
  return [chips, pairs.length > most && h("span.muted", `+${pairs.length - most}`)];
}

/** Rows whose value is absent are left out. @param {[string, Ui.Child][]} rows */
export function facts(rows) {
  const present = rows.filter(([, value]) => value || value === 0);
  return h(
    "dl.facts",
    present.map(([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value))),
  );
}

/** @param {number | null} fraction Null is unknown. @param {string} label @param {string} [style] */
export function bar(fraction, label, style) {
  return h("progress", { max: 1, value: fraction, class: style, "aria-label": label });
}

/**
 * @template T
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: T) => Ui.Child} cell
 * @property {string} [style] `lead` takes the spare width, `number` aligns right, `tools` holds buttons.
 * @property {Ui.Child} [header] Stands in for the title.
 */

/**
 * @template T
 * @param {T[]} rows
 * @param {(row: T) => string | number} key
 * @param {(Column<T> | false)[]} wanted
 */
export function table(rows, key, wanted) {
  const columns = wanted.filter((column) => column !== false);
  const headers = columns.map(({ title, style, header }) =>
    h("th", { scope: "col", class: style }, header ?? (style === "tools" ? h("span.unseen", title) : title)),
  );
  /** @param {T} row */
  const cells = (row) =>
    columns.map(({ title, style, cell }) => h("td", { class: style, "data-title": title }, cell(row)));
  const body = rows.map((row) => h("tr", { key: key(row) }, cells(row)));
  return h("div.table", h("table", h("thead", h("tr", headers)), h("tbody", body)));
}

export const logo = () => h("img", { src: new URL("../logo.svg", import.meta.url).href, alt: "" });
