// The conformance guest for the JavaScript SDK. ../README.md defines its behaviour.
import { PermanentError, RetryableError, definePlugin, nextStage, snooze, suspend } from "./sandmill/index.js";

let runs = 0;

// As packages do while they load.
const { random } = Math;
random();

export default definePlugin({
  version: "1.2.3",
  description: "Exercises the whole contract",
  wants: { dirs: ["/data"], settings: ["greeting"] },
  executors: {
    main: (task) => task.bytes(),

    info: (task) => ({
      id: task.id,
      attempt: task.attempt,
      stage: task.stage,
      tags: task.tags,
      payload_size: task.payloadSize,
      greeting: task.setting("greeting") ?? null,
      missing: task.setting("missing") ?? null,
      stop_requested: task.stopRequested,
    }),

    slice: (task) => task.bytes(3, 5),

    async progress(task) {
      if (task.json().bytes) task.transferred(512, 2048);
      else task.progress(0.25, "a quarter");
      while (!task.stopRequested) await new Promise((resolve) => setTimeout(resolve, 10));
      console.log("stop requested");
      throw new RetryableError("stopped");
    },

    io: (task) => task.reportIo({ diskRead: 1, diskWrite: 2, netRx: 3, netTx: 5_000_000_000 }),

    file(task) {
      const { path, text } = task.json();
      task.writeFile(path, text);
      const read = task.readFile(path).text();
      const { diskRead, diskWrite } = task.measuredIo();
      return { text: read, disk_read: diskRead, disk_write: diskWrite };
    },

    log() {
      console.log("to stdout");
      console.error("to stderr");
    },

    checkpoint(task) {
      if (task.state) return task.state;
      task.saveState(`saved by attempt ${task.attempt}`);
      throw new RetryableError("interrupted", { afterMs: 1 });
    },

    family(task) {
      if (task.stage > 0) {
        const children = Array.from(task.children(), (child) => ({
          id: child.id,
          type: child.type,
          result: child.error === undefined ? child.text() : null,
          error: child.error ?? null,
        }));
        return { stage: task.stage, state: task.state?.text(), children };
      }
      const { children, failing } = task.json();
      for (let index = 0; index < children; index++) {
        task.spawn(":main", `child ${index}`, {
          priority: 200,
          group: "family",
          tags: { index: String(index) },
          expectedIo: { diskRead: 1, diskWrite: 2, netRx: 3, netTx: 4 },
          label: "kid",
        });
      }
      if (failing) task.spawn(":fail", "bad child");
      return nextStage("spawned");
    },

    follow_up(task) {
      const { type, options } = task.json();
      task.submit(type, "followed", options);
      return "submitted";
    },

    suspend: (task) => (task.stage === 0 ? suspend("needs approval") : task.signal),

    snooze(task) {
      if (task.state) return { attempt: task.attempt };
      task.saveState("snoozed");
      return snooze(200);
    },

    retry(task) {
      const { succeed_on, after_ms } = task.json();
      if (task.attempt < succeed_on) throw new RetryableError(`attempt ${task.attempt} failed`, { afterMs: after_ms });
      return { attempt: task.attempt };
    },

    fail(task) {
      throw new PermanentError(task.text());
    },

    crash(task) {
      throw new Error(task.text());
    },

    hog() {
      const blocks = [];
      for (;;) blocks.push(new Uint8Array(2 ** 20).fill(1));
    },

    random: () => [String(random()), crypto.randomUUID()],

    count: () => ++runs,

    typed: {
      description: "Greets a person",
      defaults: { timeout: "7s", maxAttempts: 2 },
      payloadSchema: {
        type: "object",
        required: ["name"],
        properties: { name: { type: "string" }, times: { type: "integer" } },
      },
      run(task) {
        const { name, times = 1 } = task.json();
        return { greeting: Array(times).fill(`Hello, ${name}!`).join(" ") };
      },
    },

    async fetch(task) {
      const { url, method, body } = task.json();
      const response = await fetch(url, { method, headers: { "x-conformance": "yes" }, body: body || undefined });
      return { status: response.status, reply: response.headers.get("x-reply"), body: await response.text() };
    },
  },

  onCancel(task, executor) {
    console.log(`cancelled ${executor} ${task.id}`);
  },
});
