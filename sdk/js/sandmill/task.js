// What an executor can ask of the host, real or in memory.
import { Content, concatenate, encode } from "./content.js";
import { PermanentError } from "./errors.js";
import { byteCount, liftIo, lowerIo, priorityLevel } from "./options.js";

/** @import * as Api from "./index.js" */
/** @import { ChildOutcome, Host, NewTask } from "./contract.js" */

const PAYLOAD_CHUNK = 1 << 20;
const CHILDREN_PER_PAGE = 1000;

/** @implements {Api.Task} */
export class Task extends Content {
  #host;

  /** @param {Host} host */
  constructor(host) {
    super("the payload", () => this.bytes());
    this.#host = host;
  }

  get id() {
    return Number(this.#host.id());
  }

  get attempt() {
    return this.#host.attempt();
  }

  get stage() {
    return this.#host.stage();
  }

  get tags() {
    return Object.fromEntries(this.#host.tags());
  }

  get payloadSize() {
    return Number(this.#host.payloadSize());
  }

  get state() {
    const bytes = this.#host.state();
    return bytes && new Content("the state", () => bytes);
  }

  get signal() {
    const bytes = this.#host.signal();
    return bytes && new Content("the signal", () => bytes);
  }

  get stopRequested() {
    return this.#host.stopRequested();
  }

  bytes(offset = 0, length = this.payloadSize) {
    const end = Math.min(this.payloadSize, Number(byteCount(offset) + byteCount(length)));
    const chunks = [];
    while (offset < end) {
      const chunk = this.#host.readPayload(BigInt(offset), Math.min(end - offset, PAYLOAD_CHUNK));
      if (chunk.length === 0) break;
      chunks.push(chunk);
      offset += chunk.length;
    }
    return concatenate(chunks);
  }

  json() {
    return this.payloadSize === 0 ? {} : super.json();
  }

  /** @type {Api.Task["setting"]} */
  setting(name) {
    return this.#host.setting(String(name));
  }

  /** @type {Api.Task["saveState"]} */
  saveState(state) {
    this.#host.saveState(encode(state));
  }

  /** @type {Api.Task["progress"]} */
  progress(fraction, message) {
    this.#host.report(Number(fraction), message == null ? undefined : String(message));
  }

  /** @type {Api.Task["transferred"]} */
  transferred(done, total) {
    this.#host.transferred(byteCount(done), total == null ? undefined : byteCount(total));
  }

  /** @type {Api.Task["reportIo"]} */
  reportIo(io) {
    this.#host.reportIo(lowerIo(io));
  }

  measuredIo() {
    return liftIo(this.#host.measuredIo());
  }

  /** @type {Api.Task["spawn"]} */
  spawn(type, payload, options) {
    this.#host.spawnChild(newTask(type, payload, options));
  }

  /** @type {Api.Task["submit"]} */
  submit(type, payload, options) {
    this.#host.submit(newTask(type, payload, options));
  }

  *children() {
    for (let offset = 0; ; ) {
      // A page is bounded in bytes too, so only an empty one is the last.
      const page = this.#host.childOutcomes(offset, CHILDREN_PER_PAGE);
      if (page.length === 0) return;
      offset += page.length;
      yield* page.map((outcome) => new Child(outcome));
    }
  }

  /** @type {Api.Task["readFile"]} */
  readFile(path) {
    const bytes = this.#host.readFile(String(path));
    return new Content(path, () => bytes);
  }

  /** @type {Api.Task["writeFile"]} */
  writeFile(path, data) {
    this.#host.writeFile(String(path), encode(data));
  }

  /** @type {Api.Task["isSameFile"]} */
  isSameFile(first, second) {
    return this.#host.isSameFile(String(first), String(second));
  }
}

/** @implements {Api.Child} */
class Child extends Content {
  /** @param {ChildOutcome} outcome */
  constructor({ id, taskType, output }) {
    super(`the result of child ${id}`, () => {
      if (output.tag === "err") throw new PermanentError(`child ${id} (${taskType}): ${output.val}`);
      return output.val;
    });
    this.id = Number(id);
    this.type = taskType;
    this.error = output.tag === "err" ? output.val : undefined;
  }
}

/** @type {(type: string, payload: Api.Data, options?: Api.SubmissionOptions) => NewTask} */
function newTask(type, payload, { priority, group, tags = {}, expectedIo, ...options } = {}) {
  if (![type, group ?? "", ...Object.values(tags)].every((text) => typeof text === "string")) {
    throw new PermanentError("a new task's type, its group and the values of its tags must be strings");
  }
  return {
    type,
    payload: encode(payload),
    priority: priority == null ? undefined : priorityLevel(priority),
    group: group ?? undefined,
    tags,
    expectedIo: expectedIo && lowerIo(expectedIo),
    options,
  };
}
