// A plugin's executors and its manifest.
import { PermanentError } from "./errors.js";
import { inSnakeCase } from "./options.js";
import { returned, thrown } from "./outcome.js";

/** @import * as Api from "./index.js" */
/** @import { Outcome } from "./contract.js" */

/** @type {typeof Api.definePlugin} */
export const definePlugin = (definition) => new Plugin(definition);

/** @implements {Api.Plugin} */
export class Plugin {
  /** @type {Map<string, Api.Run>} */
  #executors = new Map();
  #onCancel;

  /** @param {Api.PluginDefinition} definition */
  constructor(definition) {
    refuseOtherKeys("the plugin", definition, ["version", "description", "wants", "executors", "onCancel"]);
    const { executors, onCancel, ...about } = definition;
    const entries = Object.entries(executors ?? {}).map(([name, given]) => {
      const executor = typeof given === "function" ? { run: given } : given;
      if (typeof executor?.run !== "function") {
        throw new TypeError(`the executor ${name} must be a function, or an object whose run is one`);
      }
      refuseOtherKeys(`the executor ${name}`, executor, ["run", "description", "defaults", "payloadSchema"]);
      const { run, description, defaults, payloadSchema } = executor;
      this.#executors.set(name, run);
      return [name, { description, defaults: defaults && inSnakeCase(defaults), payload_schema: payloadSchema }];
    });
    if (entries.length === 0) throw new TypeError("the plugin has no executors: add executors: { main(task) {} }");
    this.#onCancel = onCancel;
    this.manifest = JSON.parse(JSON.stringify({ ...about, executors: Object.fromEntries(entries) }));
  }

  /** @type {(value: unknown) => Plugin} */
  static from(value) {
    if (value instanceof Plugin) return value;
    throw new TypeError("expected a plugin: plugin.js must have `export default definePlugin({ ... })`");
  }

  /** @type {(name: string, task: Api.Task) => Promise<Outcome>} */
  async execute(name, task) {
    try {
      const run = this.#executors.get(name);
      if (!run) {
        throw new PermanentError(`no executor is named ${name}; there are: ${[...this.#executors.keys()].join(", ")}`);
      }
      return returned(await run(task));
    } catch (error) {
      return thrown(error);
    }
  }

  /** @type {(name: string, task: Api.Task) => Promise<void>} */
  async cancel(name, task) {
    await this.#onCancel?.(task, name);
  }
}

/** @type {(what: string, object: object, known: string[]) => void} */
function refuseOtherKeys(what, object, known) {
  const other = Object.keys(object).find((key) => !known.includes(key));
  if (other) throw new TypeError(`${what} has the unknown key ${other}; the keys are: ${known.join(", ")}`);
}
