import js from "@eslint/js";
import globals from "globals";

const browser = ["host/dashboard/**"];
const guests = ["sdk/**", "plugins/**", "tests/guests/**"];

export default [
  { ignores: ["**/target/", ".venv/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }],
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { files: browser, languageOptions: { globals: globals.browser } },
  // Guest code runs in the sandbox, which has web APIs, and in Node for its unit tests.
  { files: guests, languageOptions: { globals: globals["shared-node-browser"] } },
  { ignores: [...browser, ...guests], languageOptions: { globals: globals.node } },
];
