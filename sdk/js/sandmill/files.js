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

/** @type {(first: string, second: string) => boolean} */
export function isSameFile(first, second) {
  const identity = identityOf(first);
  return identity !== undefined && identity === identityOf(second);
}

/**
 * The host hashes the device and the inode. Nothing is opened, so the file need not be readable.
 * @type {(path: string) => string | undefined}
 */
function identityOf(path) {
  try {
    const hash = inFolder(path, "find", (folder, inside) => folder.metadataHashAt({ symlinkFollow: true }, inside));
    return `${hash.upper}:${hash.lower}`;
  } catch (error) {
    if (error instanceof Error && "code" in error && error.code === "no-entry") return undefined;
    throw error;
  }
}

/** @type {<T>(path: string, access: "read" | "write", use: (file: Descriptor) => T) => T} */
function withFile(path, access, use) {
  return inFolder(path, access, (folder, inside) => {
    const opening = { create: access === "write", truncate: access === "write" };
    const file = folder.openAt({ symlinkFollow: true }, inside, opening, { [access]: true });
    try {
      return use(file);
    } finally {
      drop(file);
    }
  });
}

/** @type {<T>(path: string, verb: string, use: (folder: Descriptor, inside: string) => T) => T} */
function inFolder(path, verb, use) {
  const folders = getDirectories();
  try {
    const [nearest] = folders
      .map(([folder, name]) => ({ folder, prefix: name.replace(/\/?$/, "/") }))
      .filter(({ prefix }) => path.startsWith(prefix))
      .sort((a, b) => b.prefix.length - a.prefix.length);
    if (!nearest) {
      const granted = folders.map(([, name]) => name).join(", ") || "none";
      const message = `cannot ${verb} ${path}: no such file in the granted folders (${granted})`;
      throw Object.assign(new Error(message), { code: "no-entry" });
    }
    return use(nearest.folder, path.slice(nearest.prefix.length));
  } catch (error) {
    const code = refusalIn(error);
    throw Object.assign(new Error(`cannot ${verb} ${path}: ${REASONS[code] ?? code}`, { cause: error }), { code });
  } finally {
    for (const [folder] of folders) drop(folder);
  }
}
