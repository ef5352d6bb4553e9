import { setToken } from "../core/api.js";
import { h, submitted } from "../core/dom.js";
import { logo } from "../parts/basics.js";
import { field, filled } from "../parts/dialog.js";

/** @param {() => void} enter Tries the stored token. @param {string} [refusal] */
export function signInForm(enter, refusal) {
  const onsubmit = submitted((values, form) => {
    setToken(filled(values, "token") ?? null, values.has("remember"));
    form.reset();
    enter();
  });
  const form = h(
    "form.card",
    { onsubmit },
    h("h1.brand", logo(), "Sign in to Sandmill"),
    field("Token", "token", {
      type: "password",
      required: true,
      autocomplete: "current-password",
      // A header cannot carry anything else.
      pattern: "[ -~]+",
      title: "A token has only ASCII characters.",
      hint: "The server's SANDMILL_TOKEN, or one of the [[tokens]] in its sandmill.toml.",
    }),
    field("Stay signed in on this browser", "remember", { type: "checkbox" }),
    refusal && h("p.refusal", { role: "alert" }, refusal),
    h("button.primary", "Sign in"),
  );
  return h("main.sign-in", { key: "sign-in" }, form);
}
