// Navigation, and the controls that belong to no page.

import { isAdmin, token } from "../core/api.js";
import { h, submitted } from "../core/dom.js";
import { live, redraw, toggleHold } from "../core/live.js";
import { currentRoute, go, href } from "../core/route.js";
import { badge, button, logo } from "./basics.js";

const THEME = "sandmill.theme";
const SECTIONS = [
  ["", "Overview"],
  ["tasks", "Tasks"],
  ["plugins", "Plugins"],
  ["limits", "Limits"],
  ["schedules", "Schedules"],
  ["nodes", "Nodes"],
];

const root = document.documentElement;
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
root.dataset.theme = localStorage.getItem(THEME) ?? "";

addEventListener("keydown", (event) => {
  const typing = /** @type {Element} */ (event.target).closest("input, textarea, select, dialog");
  if (event.key !== "/" || typing || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  document.getElementById("jump")?.focus();
});

/** Choosing the system's own theme goes back to following the system. */
function themeButton() {
  const system = systemIsDark.matches ? "dark" : "light";
  const other = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  const onclick = () => {
    root.dataset.theme = other === system ? "" : other;
    localStorage.setItem(THEME, root.dataset.theme);
    redraw();
  };
  const label = `Switch to the ${other} theme`;
  const icon = h(
    "svg",
    { viewBox: "0 0 16 16" },
    h("circle", { cx: 8, cy: 8, r: 6.5 }),
    h("path", { d: "M8 1.5a6.5 6.5 0 0 1 0 13z" }),
  );
  return h("button.quiet.icon", { onclick, title: label, "aria-label": label }, icon);
}

function liveButton() {
  const [tone, text] = live.held ? ["paused", "Held"] : live.connected ? ["completed", "Live"] : ["failed", "Offline"];
  const title = live.held ? "Update this page again" : "Hold this page still";
  return h("button.quiet", { onclick: toggleHold, title }, h("span.legend", { "data-tone": tone }, text));
}

function jumpForm() {
  const onsubmit = submitted((values, form) => {
    go(href(`tasks/${String(values.get("id")).replace(/\D/g, "")}`));
    form.reset();
  });
  const hints = {
    placeholder: "Go to task #",
    "aria-label": "Go to task",
    title: "A task's number. Press / to get here.",
  };
  const rules = { required: true, pattern: "\\s*#?\\d+\\s*", inputmode: "numeric", autocomplete: "off" };
  return h("form", { onsubmit, role: "search" }, h("input", { id: "jump", name: "id", ...hints, ...rules }));
}

/** @param {() => void} signOut */
export function topBar(signOut) {
  const { section } = currentRoute();
  const links = SECTIONS.map(([path, name]) =>
    h("a", { href: href(path), "aria-current": path === section && "page" }, name),
  );
  const account = token() && [badge("plain", isAdmin() ? "admin" : "read-only"), button("Sign out", signOut, "quiet")];
  return h(
    "header.top",
    h("a.brand", { href: href("") }, logo(), "Sandmill"),
    h("nav", { "aria-label": "Pages" }, links),
    h("div.actions", jumpForm(), liveButton(), themeButton(), account),
  );
}
