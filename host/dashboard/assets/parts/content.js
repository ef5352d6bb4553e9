// Shows bytes that a guest or a caller supplied: as text, as a raster image or in hex.

import { h } from "../core/dom.js";
import { bytes, indented } from "../core/format.js";
import { button } from "./basics.js";

const MOST_CHARACTERS = 100_000;
const MOST_HEX_BYTES = 512;
/** By their first bytes. SVG is markup, so it is shown as text. */
const IMAGE_TYPES = Object.entries({ png: /^\x89PNG/, jpeg: /^\xff\xd8\xff/, gif: /^GIF8/, webp: /^RIFF.{4}WEBP/s });

/** @typedef {{data: Uint8Array<ArrayBuffer>, preview: Ui.Child}} Content */

/** @param {Uint8Array} data @returns {string | null} Null unless the bytes are UTF-8 text. */
export function asText(data) {
  try {
    return data.includes(0) ? null : new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(data);
  } catch {
    return null;
  }
}

/** @param {Uint8Array} data */
function latin1(data) {
  return Array.from(data, (byte) => String.fromCharCode(byte)).join("");
}

/** @param {Uint8Array} data */
export function base64(data) {
  return btoa(latin1(data));
}

/** @param {Uint8Array<ArrayBuffer>} data @returns {Content} */
export function content(data) {
  const text = asText(data);
  if (text !== null) return { data, preview: text ? block(indented(text)) : h("p.note", "Empty.") };
  const [image] = IMAGE_TYPES.find(([, start]) => start.test(latin1(data.subarray(0, 12)))) ?? [];
  if (!image)
    return { data, preview: [block(hex(data.subarray(0, MOST_HEX_BYTES))), data.length > MOST_HEX_BYTES && cutNote()] };
  return {
    data,
    preview: h("img.preview", { src: `data:image/${image};base64,${base64(data)}`, alt: `A ${image} image` }),
  };
}

/** A log is text even where some of its bytes are not. @param {Uint8Array<ArrayBuffer>} data @returns {Content} */
export function logContent(data) {
  // eslint-disable-next-line no-control-regex -- Terminal colours would show as litter.
  const text = new TextDecoder().decode(data).replace(/\x1b\[[\d;]*m/g, "");
  return { data, preview: text ? block(text, "log") : h("p.note", "Nothing was logged.") };
}

/** @param {string} text @param {string} [style] */
export function block(text, style) {
  const shown = h("div.block", { class: style, tabindex: 0 }, h("pre", text.slice(0, MOST_CHARACTERS)));
  return [shown, text.length > MOST_CHARACTERS && cutNote()];
}

function cutNote() {
  return h("p.note", "This is only the start. Download it for the rest.");
}

/** @param {Uint8Array} data */
function hex(data) {
  const pairs = Array.from(data, (byte) => byte.toString(16).padStart(2, "0"));
  return pairs.map((pair, index) => pair + (index % 16 === 15 ? "\n" : " ")).join("");
}

/** The size of some content, and a button that saves it. @param {Content} shown @param {string} fileName */
export function downloadTools({ data }, fileName) {
  const save = () => {
    const url = URL.createObjectURL(new Blob([data], { type: "application/octet-stream" }));
    Object.assign(document.createElement("a"), { href: url, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60_000);
  };
  return data.length > 0 && [h("span.muted", bytes(data.length)), button("Download", save, "small")];
}
