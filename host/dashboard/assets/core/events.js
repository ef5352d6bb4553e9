// The event stream. EventSource cannot send a token in a header, so this reads it with fetch.

import { request } from "./api.js";

const LONGEST_RETRY_MS = 8000;

/**
 * Follows a sample of the server's events, and reconnects until `signal` aborts.
 * @param {AbortSignal} signal
 * @param {(kind: string) => void} onEvent
 * @param {(connected: boolean) => void} onConnection
 */
export async function follow(signal, onEvent, onConnection) {
  let retryMs = 500;
  while (!signal.aborted) {
    try {
      const response = await request("events?sample=1s", { signal });
      retryMs = 500;
      onConnection(true);
      await readKinds(response, onEvent);
    } catch {
      // The page's own requests meet the same fault and report it.
    }
    if (signal.aborted) return;
    onConnection(false);
    retryMs = Math.min(retryMs * 2, LONGEST_RETRY_MS);
    await new Promise((resolve) => setTimeout(resolve, retryMs));
  }
}

/** @param {Response} response @param {(kind: string) => void} onEvent */
async function readKinds(response, onEvent) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("event:")) onEvent(line.slice("event:".length).trim());
  }
}
