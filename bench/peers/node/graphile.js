// Submits no-op jobs to graphile-worker in bulk, drains them, and prints the time taken as JSON.
// Usage: node graphile.js DATABASE_URL JOBS SLOTS default|batched
import { setTimeout } from "node:timers/promises";
import { Logger, makeWorkerUtils, run } from "graphile-worker";
import pg from "pg";
import { batches, countdown, secondsFor } from "./timing.js";

const TABLES = ["jobs", "tasks", "job_queues"].map((name) => `graphile_worker._private_${name}`).join(", ");
const MODES = {
  default: {},
  batched: { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 },
};

const [connectionString, jobCount, slots, mode] = process.argv.slice(2);
const [count, concurrency] = [Number(jobCount), Number(slots)];
// The connections are opened before the clock starts, as Sandmill's are.
const pgPool = new pg.Pool({ connectionString, max: concurrency + 1, idleTimeoutMillis: 0 });
for (const client of await Promise.all(Array.from({ length: concurrency + 1 }, () => pgPool.connect()))) client.release();
const database = { pgPool, logger: new Logger(() => () => {}) };
const utils = await makeWorkerUtils(database);
await utils.migrate();
const { tick, finished } = countdown(count);
const jobs = batches(count, (payload) => ({ identifier: "noop", payload }));
const remaining = async () => (await pgPool.query("SELECT count(*)::int FROM graphile_worker.jobs")).rows[0].count;

let runner;
const seconds = await secondsFor(async () => {
  for (const batch of jobs) await utils.addJobs(batch);
  // Without statistics PostgreSQL plans the claim badly, and autovacuum would bring them too late.
  await pgPool.query(`ANALYZE ${TABLES}`);
  runner = await run({ ...database, concurrency, taskList: { noop: tick }, preset: { worker: MODES[mode] } });
  await finished;
  // A job's completion is written after its handler has returned.
  while (await remaining()) await setTimeout(2);
});

console.log(JSON.stringify({ seconds, completed: count - (await remaining()) }));
await runner.stop();
await utils.release();
await pgPool.end();
