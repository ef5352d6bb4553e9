// Signs in, picks the page for the URL, and draws the frame around it.

import { hasStatus, messageOf, openSession, session, setToken, token } from "./core/api.js";
import { byId, h, render } from "./core/dom.js";
import { live, redraw, show, start } from "./core/live.js";
import { currentRoute, href } from "./core/route.js";
import { limitsPage } from "./pages/limits.js";
import { nodesPage } from "./pages/nodes.js";
import { overviewPage } from "./pages/overview.js";
import { pluginPage } from "./pages/plugin.js";
import { pluginsPage } from "./pages/plugins.js";
import { schedulesPage } from "./pages/schedules.js";
import { signInForm } from "./pages/sign-in.js";
import { taskPage } from "./pages/task.js";
import { tasksPage } from "./pages/tasks.js";
import { empty, link, notice } from "./parts/basics.js";
import { topBar } from "./parts/top-bar.js";

const RETRY_MS = 3000;

/** What stands in for the dashboard until there is a session. @type {Ui.Child} */
let gate = null;

/** @returns {Ui.Page} */
function pageForRoute() {
  const { section, name, query } = currentRoute();
  if (section === "") return overviewPage(query);
  if (section === "tasks" && !name) return tasksPage(query);
  if (section === "tasks" && /^\d+$/.test(name)) return taskPage(name);
  if (section === "plugins") return name ? pluginPage(name) : pluginsPage();
  if (section === "limits") return limitsPage();
  if (section === "schedules") return schedulesPage();
  if (section === "nodes") return nodesPage();
  const advice = empty("There is no such page", link(href(""), "Go to the overview"));
  return { title: "Not found", load: async () => () => advice };
}

async function navigate() {
  if (gate) return;
  const before = live.shown?.page.title;
  const loading = show(pageForRoute());
  redraw();
  await loading;
  // A change of filter keeps the focus where it is.
  if (before === undefined || before === live.page?.title || gate) return;
  scrollTo(0, 0);
  byId("main").focus({ preventScroll: true });
}

/** @param {Ui.Child} content */
function closeGate(content) {
  gate = content;
  document.querySelector("dialog")?.close();
  void show(null);
  redraw();
}

/** @param {string} [refusal] */
function askForToken(refusal) {
  setToken(null);
  closeGate(signInForm(enter, refusal));
  byId("field-token").focus();
}

async function enter() {
  try {
    await openSession();
    if (session?.role === "submit")
      return askForToken("This token may only submit tasks. Use a read or an admin token.");
    gate = null;
    await navigate();
  } catch (error) {
    if (hasStatus(error, 401)) return askForToken(token() ? "The server does not know this token." : undefined);
    closeGate(h("main", empty("The dashboard cannot start", [messageOf(error), " It keeps trying."])));
    setTimeout(enter, RETRY_MS);
  }
}

function content() {
  const { page, shown, error } = live;
  const staleness = shown && " What you see may be out of date.";
  return h(
    "main",
    { id: "main", tabindex: -1, "aria-busy": String(!error && shown?.page !== page) },
    error != null && h("div", { role: "alert" }, notice("failed", [messageOf(error), staleness])),
    h("div.stack", { key: shown?.page.title }, shown?.content()),
  );
}

function draw() {
  if (hasStatus(live.error, 401)) return askForToken("The server no longer accepts this session. Sign in again.");
  document.title = live.page ? `${live.page.title} · Sandmill` : "Sandmill";
  const skip = h("button.skip", { onclick: () => byId("main").focus() }, "Skip to the content");
  const footer = h("footer.muted", `Sandmill ${session?.version} · `, link("openapi.json", "OpenAPI"));
  render(byId("app"), gate ?? [skip, topBar(() => askForToken()), content(), footer]);
}

addEventListener("hashchange", navigate);
start(draw);
await enter();
