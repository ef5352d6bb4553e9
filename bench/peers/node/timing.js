const BATCH = 1000;

/** Distinct payloads, in the batches that the driver also sends to Sandmill, each wrapped by `toJob`. */
export function batches(count, toJob) {
  const jobs = Array.from({ length: count }, (_, n) => toJob({ n }));
  return Array.from({ length: Math.ceil(count / BATCH) }, (_, i) => jobs.slice(i * BATCH, (i + 1) * BATCH));
}

/** `finished` resolves once `tick` has been called `count` times. */
export function countdown(count) {
  let tick;
  const finished = new Promise((resolve) => {
    tick = () => {
      if (--count === 0) resolve();
    };
  });
  return { tick, finished };
}

export async function secondsFor(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}
