// Addresses within the dashboard, which live in the URL's hash: #/tasks?state=failed.

/** @typedef {Record<string, string | number | string[] | null | undefined>} Changes */

export function currentRoute() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  const [section, name = ""] = path.split("/");
  return { section, name, query: new URLSearchParams(query) };
}

/**
 * A copy of `query` in which each named parameter is replaced, or removed if its new value is empty.
 * @param {URLSearchParams} query
 * @param {Changes} changes
 */
export function changed(query, changes) {
  const result = new URLSearchParams(query);
  for (const [name, values] of Object.entries(changes)) {
    result.delete(name);
    for (const value of [values ?? []].flat()) if (value !== "") result.append(name, String(value));
  }
  return result;
}

/** @param {string} path @param {Changes} [changes] @param {URLSearchParams} [query] */
export function href(path, changes = {}, query = new URLSearchParams()) {
  const search = changed(query, changes).toString();
  return `#/${path}${search && "?"}${search}`;
}

/** @param {string} address From {@link href}. */
export function go(address) {
  location.hash = address;
}
