// Changes to the engine's globals. Packages keep references to these functions, so they are replaced once, before
// the plugin loads.

// The host's random numbers are out of reach during the build, yet many packages draw one as they load.
const hostRandom = Math.random;
let seed = 20_260_101;
let random = () => (seed = (seed * 48_271) % 0x7fff_ffff) / 0x7fff_ffff;
Math.random = () => random();

export function useHostRandom() {
  random = hostRandom;
}

// In a reused instance, a timer that one task left behind would fire during the next.
/** @type {number[]} */
const timers = [];
for (const name of /** @type {const} */ (["setTimeout", "setInterval"])) {
  const start = globalThis[name];
  globalThis[name] = (...parameters) => {
    const timer = start(...parameters);
    timers.push(timer);
    return timer;
  };
}

export function clearTimers() {
  for (const timer of timers.splice(0)) clearTimeout(timer);
}
