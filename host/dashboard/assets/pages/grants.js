// What a plugin wants, against what the operator has granted it.

import { pluginOf } from "../core/model.js";

/** @type {Record<keyof Api.Capabilities, {name: string, covers: (grant: string, want: string) => boolean}>} */
const KINDS = {
  dirs: { name: "Folder", covers: (grant, want) => `${want}/`.startsWith(grant.replace(/\/?$/, "/")) },
  http: { name: "HTTP", covers: coversOrigin },
  env: { name: "Variable", covers: () => false },
  settings: { name: "Setting", covers: () => false },
  spawn: { name: "Spawn", covers: (grant, want) => grant === pluginOf(want) },
};

/** @param {string} grant @param {string} want */
function coversOrigin(grant, want) {
  const pieces = grant.split("*").map((piece) => piece.replace(/[^\w]/g, "\\$&"));
  return new RegExp(`^${pieces.join("[^/]+")}/?$`, "i").test(want);
}

/**
 * Every want, and every grant that no want names.
 * @param {Api.Plugin} plugin
 * @returns {{kind: string, value: string, wanted: boolean, granted: boolean}[]}
 */
export function compareGrants({ wants, granted }) {
  return Object.entries(KINDS).flatMap(([field, { name, covers }]) => {
    const [asked, given] = [wants, granted].map((side) => side[/** @type {keyof Api.Capabilities} */ (field)]);
    return [...new Set([...asked, ...given])].map((value) => ({
      kind: name,
      value,
      wanted: asked.includes(value),
      granted: given.some((grant) => grant === value || covers(grant, value)),
    }));
  });
}
