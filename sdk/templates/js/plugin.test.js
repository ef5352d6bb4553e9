import assert from "node:assert/strict";
import { test } from "node:test";

import plugin from "./plugin.js";
import { run } from "./sandmill/testing.js";

test("greets by name", async () => {
  const outcome = await run(plugin, "main", { payload: { name: "Ada" } });
  assert.deepEqual(outcome.json(), { greeting: "Hello, Ada!" });
});

test("an empty name fails for good", async () => {
  const { kind, message } = await run(plugin, "main", { payload: { name: "" } });
  assert.deepEqual([kind, message], ["failed", "the name is empty"]);
});
