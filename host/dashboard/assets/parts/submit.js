// The form that submits a task.

import { get, isAdmin, send } from "../core/api.js";
import { byId, h, valueOf } from "../core/dom.js";
import { PRIORITIES } from "../core/format.js";
import { typeOf } from "../core/model.js";
import { go, href } from "../core/route.js";
import { button } from "./basics.js";
import { base64 } from "./content.js";
import { act, ask, field, filled } from "./dialog.js";

const BLANKS = new Map(Object.entries({ string: "", integer: 0, number: 0, boolean: false, array: [] }));

/** @param {string} label @param {string} style @param {string} [type] The type to start with. */
export function submitButton(label, style, type) {
  const open = async () => askToSubmit((await get("plugins")).plugins, type);
  return isAdmin() && button(label, () => act(open), style);
}

/** @param {unknown} [value] */
export function priorityField(value) {
  return field("Priority", "priority", {
    value,
    suggest: [...PRIORITIES.values()],
    hint: "A name, or 0 (first) to 255.",
  });
}

/** A value with the shape that a JSON Schema requires. @param {any} schema @returns {unknown} */
function outline(schema) {
  const given = schema?.examples?.[0] ?? schema?.default ?? schema?.enum?.[0];
  if (given !== undefined) return given;
  if (schema?.type !== "object") return BLANKS.get(schema?.type) ?? null;
  const names = Array.isArray(schema.required) ? /** @type {string[]} */ (schema.required) : [];
  return Object.fromEntries(names.map((name) => [name, outline(schema.properties?.[name])]));
}

/** @param {FormData} values @param {string} name */
function lines(values, name) {
  return filled(values, name)?.split(/\s*\n\s*/) ?? [];
}

/** @param {string} line */
function parseTag(line) {
  const [, key, value] = /^([^=]+)=(.*)$/.exec(line) ?? [];
  if (!key) throw new Error(`The tag "${line}" has no value; write it as key=value.`);
  return [key, value];
}

/** @param {FormData} values */
async function payloadOf(values) {
  const file = /** @type {File} */ (values.get("file"));
  if (!file.name) return { payload_text: values.get("payload") };
  return { payload_base64: base64(new Uint8Array(await file.arrayBuffer())) };
}

/** @param {Api.Plugin[]} plugins @param {string} [chosen] @returns {undefined} */
function askToSubmit(plugins, chosen) {
  /** @type {Map<string, string>} */
  const outlines = new Map();
  for (const { name, executors } of plugins) {
    for (const [executor, { payload_schema: schema }] of Object.entries(executors)) {
      const shape = outline(schema);
      outlines.set(typeOf(name, executor), shape === null ? "" : JSON.stringify(shape, null, 2));
    }
  }
  const types = [...outlines.keys()];
  if (!types.length) throw new Error("No plugin is loaded. Put a .wasm file in the plugin folder first.");
  let type = chosen && outlines.has(chosen) ? chosen : types[0];

  /** @param {Event} event */
  const onchange = (event) => {
    const payload = /** @type {HTMLTextAreaElement} */ (byId("field-payload"));
    const untouched = payload.value === outlines.get(type);
    type = valueOf(event);
    if (untouched) payload.value = outlines.get(type) ?? "";
  };

  const options = [
    field("Label", "label"),
    field("Group", "group"),
    priorityField(),
    field("Delay", "delay", { hint: "Such as 30s or 1h30m." }),
    field("Tags", "tags", { control: "textarea", rows: 2, hint: "One key=value a line." }),
    field("Arguments", "args", { control: "textarea", rows: 2, hint: "For a WASI command, one a line." }),
    field("Key", "key", { hint: "Identifies duplicates." }),
    field("Payload file", "file", { type: "file", hint: "Sent in place of the text." }),
  ];
  ask({
    title: "Submit a task",
    verb: "Submit",
    body: [
      field("Type", "type", { options: types, value: type, wide: true, onchange }),
      field("Payload", "payload", { control: "textarea", rows: 6, value: outlines.get(type), wide: true }),
      h("details.wide", h("summary", "More options"), h("div.fields", options)),
    ],
    async submit(values) {
      const { id, outcome } = await send("POST", "tasks", {
        ...Object.fromEntries(
          ["type", "label", "group", "priority", "delay", "key"].map((name) => [name, filled(values, name)]),
        ),
        ...(await payloadOf(values)),
        tags: Object.fromEntries(lines(values, "tags").map(parseTag)),
        args: lines(values, "args"),
      });
      go(href(`tasks/${id}`));
      return outcome === "created" ? `Submitted task ${id}.` : `Task ${id} stands for this work (${outcome}).`;
    },
  });
}
