import assert from "node:assert/strict";
import { test } from "node:test";

import plugin from "./plugin.js";
import { run } from "./sandmill/testing.js";

const render = async (payload, executor = "main") => (await run(plugin, executor, { payload })).text();

test("renders emphasis and tables", async () => {
  assert.equal(await render("*é*"), "<p><em>é</em></p>\n");
  assert.match(await render("| a |\n|---|\n| 1 |"), /<td>1<\/td>/);
});

test("lets no script through", async () => {
  assert.doesNotMatch(await render("<script>x</script> [a](javascript:x)"), /<script|href/);
});

test("titles a page by its first heading", async () => {
  assert.match(await render("text\n\n## A *b* </title>\n\n# c", "page"), /<title>A b &lt;\/title&gt;<\/title>/);
  assert.match(await render("text", "page"), /<title>Untitled</);
});

test("turns a file into a page", async () => {
  const payload = { input: "/data/a.md", output: "/data/a.html" };
  const { files } = await run(plugin, "file", { payload, files: { "/data/a.md": "# A" } });
  assert.equal(files["/data/a.html"].text(), await render("# A", "page"));
});

test("fails for good on bytes that are not text", async () => {
  assert.equal((await run(plugin, "main", { payload: Uint8Array.of(0xff) })).kind, "failed");
});

test("fails for good on a missing input, and on an output that is the input", async () => {
  for (const input of ["/data/missing.md", "/data/a.md"]) {
    const payload = { input, output: "/data/a.md" };
    const { kind, files } = await run(plugin, "file", { payload, files: { "/data/a.md": "# A" } });
    assert.deepEqual([kind, files["/data/a.md"].text()], ["failed", "# A"]);
  }
});
