// Whole files over wasi:filesystem. The JavaScript engine has no file API of its own.
import { getDirectories } from "wasi:filesystem/preopens@0.2.0";

import { concatenate } from "./content.js";
import { drop, refusalIn } from "./handles.js";

/** @import { Descriptor } from "wasi:filesystem/preopens@0.2.0" */

const CHUNK = 1 << 16;

/**
 * The usual words, by which the host recognises an error that a grant would mend.
 * @type {Record<string, string>}
 */
const REASONS = {
  "no-entry": "no such file or directory",
  "not-permitted": "not permitted",
  access: "permission denied",
};

/** @type {(path: string) => Uint8Array} */
export function readFile(path) {
  return withFile(path, "read", (file) => {
    const chunks = [];
    for (let offset = 0; ; ) {
      const [chunk, ended] = file.read(BigInt(CHUNK), BigInt(offset));
      if (chunk.length > 0) chunks.push(chunk);
      if (ended) return concatenate(chunks);
      offset += chunk.length;
    }
  });
}

/** @type {(path: string, bytes: Uint8Array) => void} */
export function writeFile(path, bytes) {
  withFile(path, "write", (file) => {
    for (let offset = 0; offset < bytes.length; ) {
      offset += Number(file.write(bytes.subarray(offset, offset + CHUNK), BigInt(offset)));
    }
  });
}

/** @type {<T>(path: string, access: "read" | "write", use: (file: Descriptor) => T) => T} */
function withFile(path, access, use) {
  const folders = getDirectories();
  const handles = folders.map(([folder]) => folder);
  try {
    const [nearest] = folders
      .map(([folder, name]) => ({ folder, prefix: name.replace(/\/?$/, "/") }))
      .filter(({ prefix }) => path.startsWith(prefix))
      .sort((a, b) => b.prefix.length - a.prefix.length);
    if (!nearest) {
      const granted = folders.map(([, name]) => name).join(", ") || "none";
      const message = `cannot ${access} ${path}: no such file in the granted folders (${granted})`;
      throw Object.assign(new Error(message), { code: "no-entry" });
    }
    const opening = { create: access === "write", truncate: access === "write" };
    const inside = path.slice(nearest.prefix.length);
    const file = nearest.folder.openAt({ symlinkFollow: true }, inside, opening, { [access]: true });
    handles.push(file);
    return use(file);
  } catch (error) {
    const code = refusalIn(error);
    throw Object.assign(new Error(`cannot ${access} ${path}: ${REASONS[code] ?? code}`, { cause: error }), { code });
  } finally {
    handles.forEach(drop);
  }
}
