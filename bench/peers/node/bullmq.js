// Submits echo jobs to BullMQ in bulk, drains them, and prints the time taken as JSON.
// Usage: node bullmq.js REDIS_PORT JOBS SLOTS
import { Queue, Worker } from "bullmq";
import { batches, countdown, secondsFor } from "./timing.js";

const [port, count, concurrency] = process.argv.slice(2).map(Number);
const connection = { host: "127.0.0.1", port };
const queue = new Queue("bench", { connection });
const worker = new Worker("bench", async (job) => job.data, { connection, concurrency, autorun: false });
const { tick, finished } = countdown(count);
worker.on("completed", tick);
await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
const jobs = batches(count, (data) => ({ name: "echo", data }));

const seconds = await secondsFor(async () => {
  for (const batch of jobs) await queue.addBulk(batch);
  worker.run();
  await finished;
});

console.log(JSON.stringify({ seconds, completed: await queue.getCompletedCount() }));
await Promise.all([worker.close(true), queue.close()]);
