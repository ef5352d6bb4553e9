import assert from "node:assert/strict";
import { test } from "node:test";

import { PermanentError, RetryableError, definePlugin, nextStage, snooze, suspend } from "../sandmill/index.js";
import { cancel, run } from "../sandmill/testing.js";

const attempt = (main, given) => run(definePlugin({ executors: { main } }), "main", given);
const throwing = (error) => attempt(() => Promise.reject(error));
const ending = ({ kind, message, afterMs }) => [kind, message, afterMs];

test("results are bytes, text or JSON", async () => {
  const cases = [
    [undefined, ""],
    [null, "null"],
    ["é", "é"],
    [{ a: [1] }, '{"a":[1]}'],
    [Uint8Array.of(96, 97, 98).subarray(1), "ab"],
    [Uint8Array.of(99).buffer, "c"],
  ];
  for (const [value, text] of cases) assert.equal((await attempt(async () => value)).text(), text);
});

test("steps become their outcomes", async () => {
  const staged = await attempt(() => nextStage({ page: 2 }));
  assert.deepEqual([staged.kind, staged.json()], ["next-stage", { page: 2 }]);
  assert.deepEqual(ending(await attempt(() => suspend("why"))), ["suspend", "why", undefined]);
  assert.deepEqual(ending(await attempt(() => snooze(1.2))), ["snooze", undefined, 2]);
  assert.equal((await attempt(() => snooze(-1))).afterMs, 0);
  assert.equal((await attempt(() => ({ kind: "snooze" }))).kind, "completed");
});

test("only a PermanentError fails for good", async (t) => {
  const log = t.mock.method(console, "error", () => {});
  assert.deepEqual(ending(await throwing(new PermanentError("no"))), ["failed", "no", undefined]);
  assert.deepEqual(ending(await throwing(new RetryableError("soon", { afterMs: 0 }))), ["retryable", "soon", 0]);
  assert.equal(log.mock.callCount(), 0);
  assert.deepEqual(ending(await throwing(new RangeError("far"))), ["retryable", "RangeError: far", undefined]);
  assert.match(log.mock.calls[0].arguments[0], /sdk\.test\.js/);
  assert.equal((await throwing({ code: 7 })).message, '{"code":7}');
  assert.match((await attempt(() => () => {})).message, /a function has no JSON form/);
});

test("reading the result of a failure says what happened", async () => {
  const outcome = await throwing(new PermanentError("no such user"));
  assert.throws(() => outcome.json(), /failed.*no such user/);
});

test("a payload that cannot be read fails for good", async () => {
  const notJson = await attempt((task) => task.json(), { payload: "{" });
  const notText = await attempt((task) => task.text(), { payload: Uint8Array.of(0xff) });
  assert.deepEqual([notJson.kind, notText.kind], ["failed", "failed"]);
  assert.match(notJson.message, /^the payload is not JSON/);
  assert.equal((await attempt((task) => task.json())).text(), "{}");
});

test("a payload is read whole or by range", async () => {
  const payload = Uint8Array.from({ length: 2_500_000 }, (_, index) => index % 251);
  assert.deepEqual((await attempt((task) => task.bytes(), { payload })).bytes(), payload);
  assert.deepEqual((await attempt((task) => task.bytes(2_499_998, 5), { payload })).bytes(), payload.slice(-2));
});

test("the task shows what it was given", async () => {
  const given = { id: 9, attempt: 2, stage: 1, tags: { a: "b" }, settings: { k: "v" }, state: "", signal: [1] };
  const outcome = await attempt(
    (task) => [task.id, task.attempt, task.stage, task.tags, task.setting("k"), task.state.text(), task.signal.json()],
    given,
  );
  assert.deepEqual(outcome.json(), [9, 2, 1, { a: "b" }, "v", "", [1]]);
});

test("reports, checkpoints and new tasks are recorded", async () => {
  const outcome = await attempt((task) => {
    task.progress(2, "over");
    task.transferred(1, 2);
    task.reportIo({ netRx: 3 });
    task.reportIo({ netRx: 4 });
    task.saveState({ at: 5 });
    task.spawn(":part", { n: 1 }, { priority: "background", maxAttempts: 1 });
    task.submit("mail");
  });
  assert.deepEqual(outcome.progress, [{ fraction: 1, message: "over" }]);
  assert.deepEqual(outcome.transfers, [{ done: 1, total: 2 }]);
  assert.deepEqual([outcome.reportedIo.netRx, outcome.state.json()], [7, { at: 5 }]);
  const [{ type, payload, options }] = outcome.spawned;
  assert.deepEqual([type, payload.json(), options], [":part", { n: 1 }, { priority: 192, maxAttempts: 1 }]);
  assert.equal(outcome.submitted[0].type, "mail");
});

test("a malformed new task fails for good and leaves no others behind", async () => {
  for (const options of [{ priority: 256 }, { priority: "urgent" }, { tags: { n: 1 } }]) {
    const outcome = await attempt((task) => [task.spawn(":fine"), task.spawn(":bad", "", options)]);
    assert.deepEqual([outcome.kind, outcome.spawned], ["failed", []]);
  }
});

test("children come in order over several pages, and a failed one cannot pass for a result", async () => {
  const children = Array.from({ length: 2001 }, (_, result) => ({ result }));
  const gather = (task) => Array.from(task.children(), (child) => child.json());
  assert.deepEqual((await attempt(gather, { children })).json(), [...children.keys()]);
  const outcome = await attempt(gather, { children: [{ id: 4, type: "a", error: "boom" }] });
  assert.deepEqual(ending(outcome), ["failed", "child 4 (a): boom", undefined]);
});

test("the manifest is in the host's vocabulary", () => {
  const payloadSchema = { properties: { firstName: { minLength: 1 } } };
  const defaults = { maxAttempts: 2, expectedIo: { netRx: 1 } };
  const plugin = definePlugin({ version: "1", executors: { a() {}, b: { run() {}, defaults, payloadSchema } } });
  assert.deepEqual(plugin.manifest, {
    version: "1",
    executors: { a: {}, b: { defaults: { max_attempts: 2, expected_io: { net_rx: 1 } }, payload_schema: payloadSchema } },
  });
});

test("a malformed definition says what is wrong", async () => {
  assert.throws(() => definePlugin({ executors: {} }), /no executors/);
  assert.throws(() => definePlugin({ executors: { a: {} } }), /executor a must be a function/);
  assert.throws(() => definePlugin({ executors: { a: { run() {}, schema: {} } } }), /unknown key schema/);
  assert.match((await run(definePlugin({ executors: { a() {} } }), "toString")).message, /there are: a$/);
});

test("the cancel hook gets the task and the executor's name", async () => {
  const plugin = definePlugin({ executors: { a() {} }, onCancel: (task, name) => task.writeFile("/log", name) });
  assert.equal((await cancel(plugin, "a")).files["/log"].text(), "a");
});
