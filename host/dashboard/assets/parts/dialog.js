// Modal forms, and the reports of what an action did.

import { messageOf } from "../core/api.js";
import { byId, h, render, submitted } from "../core/dom.js";
import { refresh } from "../core/live.js";
import { button } from "./basics.js";

const TOAST_MS = { completed: 4000, failed: 10_000 };

/** @param {Ui.Child} content @param {keyof typeof TOAST_MS} tone */
function toast(content, tone) {
  const holder = byId("toasts").appendChild(document.createElement("div"));
  render(holder, h("div.toast", { "data-tone": tone }, content));
  setTimeout(() => holder.remove(), TOAST_MS[tone]);
}

/** Runs an action that needs no form. @param {() => Promise<Ui.Child>} action Gives the report of its success. */
export async function act(action) {
  try {
    const report = await action();
    if (report) toast(report, "completed");
  } catch (error) {
    toast(messageOf(error), "failed");
  }
  await refresh();
}

/**
 * Opens a form. If `submit` throws, the form stays open and shows why.
 * @param {object} form
 * @param {string} form.title
 * @param {Ui.Child} form.body
 * @param {string} form.verb The label of the button that submits.
 * @param {boolean} [form.dangerous]
 * @param {(values: FormData) => Promise<Ui.Child>} form.submit Gives the report of its success.
 */
export function ask({ title, body, verb, dangerous, submit }) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", title);
  dialog.onclose = () => dialog.remove();
  let busy = false;

  const onsubmit = submitted(async (values) => {
    if (busy) return;
    busy = true;
    draw();
    try {
      const report = await submit(values);
      dialog.close();
      await act(async () => report);
    } catch (error) {
      busy = false;
      draw(messageOf(error));
    }
  });

  /** @param {string} [error] */
  function draw(error) {
    const confirm = h("button", { class: dangerous ? "danger" : "primary", "aria-disabled": String(busy) }, verb);
    const footer = h(
      "footer.actions",
      button("Close", () => dialog.close()),
      confirm,
    );
    const refusal = error && h("p.refusal", { role: "alert" }, error);
    render(dialog, h("form", { onsubmit }, h("h2", title), h("div.fields", body), refusal, footer));
  }

  draw();
  dialog.showModal();
}

/**
 * @param {string} label
 * @param {string} name
 * @param {Ui.Props & {hint?: string, wide?: boolean, control?: string, options?: string[], suggest?: string[]}} [more]
 *   `options` makes a select, and `suggest` a list of completions. The rest goes to the control.
 */
export function field(label, name, { hint, wide, control = "input", options, suggest, ...props } = {}) {
  const id = `field-${name}`;
  const shared = { id, name, autocomplete: "off", spellcheck: "false", "aria-describedby": hint && `${id}-hint` };
  const choices = (options ?? suggest ?? []).map((value) => h("option", { value }, value));
  return h(
    "div.field",
    { class: [wide && "wide", props.type === "checkbox" && "tick"].filter(Boolean).join(" ") },
    h("label", { for: id }, label),
    options
      ? h("select", { ...shared, ...props }, choices)
      : h(control, { ...shared, list: suggest && `${id}-list`, ...props }),
    suggest && h("datalist", { id: `${id}-list` }, choices),
    hint && h("small", { id: `${id}-hint` }, hint),
  );
}

/** @param {FormData} values @param {string} name @returns {string | undefined} Undefined if the field is blank. */
export function filled(values, name) {
  return String(values.get(name) ?? "").trim() || undefined;
}

/** @param {FormData} values @param {string} name */
export function filledNumber(values, name) {
  const text = filled(values, name);
  return text === undefined ? undefined : Number(text);
}
