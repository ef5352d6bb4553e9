// Values to bytes and back.
import { PermanentError } from "./errors.js";

/** @import * as Api from "./index.js" */

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true });

/** @type {(data: Api.Data) => Uint8Array} */
export function encode(data) {
  if (data === undefined) return new Uint8Array();
  if (typeof data === "string") return encoder.encode(data);
  if (data instanceof Content) return data.bytes();
  if (data instanceof ArrayBuffer) return new Uint8Array(data);
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (data instanceof Promise) throw new TypeError("a promise has no JSON form: await it first");
  const json = JSON.stringify(data);
  if (json === undefined) throw new TypeError(`a ${typeof data} has no JSON form`);
  return encoder.encode(json);
}

/** @type {(chunks: Uint8Array[]) => Uint8Array} */
export function concatenate(chunks) {
  if (chunks.length === 1) return chunks[0];
  const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  return whole;
}

/** @implements {Api.Content} */
export class Content {
  #what;
  #read;

  /**
   * @param {string} what Names the bytes in errors.
   * @param {() => Uint8Array} read
   */
  constructor(what, read) {
    this.#what = what;
    this.#read = read;
  }

  bytes() {
    return this.#read();
  }

  text() {
    const bytes = this.bytes();
    try {
      return decoder.decode(bytes);
    } catch (error) {
      throw error instanceof TypeError ? new PermanentError(`${this.#what} is not UTF-8 text`) : error;
    }
  }

  json() {
    const text = this.text();
    try {
      return JSON.parse(text || "null");
    } catch (error) {
      throw error instanceof SyntaxError ? new PermanentError(`${this.#what} is not JSON: ${error.message}`) : error;
    }
  }
}
