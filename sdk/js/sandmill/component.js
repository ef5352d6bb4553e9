// The component's exports. The build evaluates the plugin and takes a snapshot, from which each instance starts.
/// <reference path="./bindings.d.ts" />
import { measuredIo, reportIo } from "sandmill:plugin/accounting@1.0.0";
import { report, transferred } from "sandmill:plugin/progress@1.0.0";
import { Submission, childOutcomes, spawnChild, submit } from "sandmill:plugin/spawning@1.0.0";
import * as task from "sandmill:plugin/task@1.0.0";

import { PermanentError, RetryableError } from "./errors.js";
import { isSameFile, readFile, writeFile } from "./files.js";
import { clearTimers, useHostRandom } from "./globals.js";
import { drop, refusalIn } from "./handles.js";
import { inSnakeCase } from "./options.js";
import { report as logError } from "./outcome.js";
import { Plugin } from "./plugin.js";
import { Task } from "./task.js";

/** @import { Host, NewTask } from "./contract.js" */

/** @type {Host} */
const host = {
  ...task,
  report,
  transferred,
  reportIo,
  measuredIo,
  childOutcomes,
  readFile,
  writeFile,
  isSameFile,
  saveState: (state) => refusedAs(RetryableError, () => task.saveState(state)),
  spawnChild: (child) => refusedAs(PermanentError, () => spawnChild(lower(child))),
  submit: (followUp) => refusedAs(PermanentError, () => submit(lower(followUp))),
};

/** @param {unknown} defined */
export function exportsOf(defined) {
  useHostRandom();
  const plugin = Plugin.from(defined);
  const manifest = JSON.stringify(plugin.manifest);
  return {
    executor: {
      describe: () => manifest,
      execute: (/** @type {string} */ name) => plugin.execute(name, new Task(host)).finally(clearTimers),
    },
    cancelHook: {
      onCancel: (/** @type {string} */ name) => plugin.cancel(name, new Task(host)).catch(logError),
    },
  };
}

/** @type {(wanted: NewTask) => Submission} */
function lower({ type, payload, priority, group, tags, expectedIo, options }) {
  const json = JSON.stringify(inSnakeCase(options));
  const submission = new Submission(type, payload);
  try {
    if (json !== "{}") submission.setOptions(json);
  } catch (error) {
    drop(submission);
    throw error;
  }
  if (priority !== undefined) submission.setPriority(priority);
  if (group !== undefined) submission.setGroup(group);
  for (const [key, value] of Object.entries(tags)) submission.setTag(key, value);
  if (expectedIo) submission.setExpectedIo(expectedIo);
  return submission;
}

/** @type {(Kind: new (message: string) => Error, call: () => void) => void} */
function refusedAs(Kind, call) {
  try {
    call();
  } catch (error) {
    throw new Kind(refusalIn(error));
  }
}
