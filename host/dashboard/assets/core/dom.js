// Describes elements and patches the page to match, so that a refresh keeps focus, selections and half-typed input.
// Strings only ever become text nodes or attribute values: nothing in the dashboard parses markup.

const SVG = "http://www.w3.org/2000/svg";
const PROPERTIES = new Set(["value", "checked", "indeterminate"]);

/** @type {WeakMap<Node, {identity: string, props: Ui.Props}>} */
const drawn = new WeakMap();

/**
 * @param {string} selector A tag name with classes, such as `a.button`.
 * @param {Ui.Props | Ui.Child} [first] Attributes, `on…` handlers and a `key`, or else the first child.
 * @param {Ui.Child[]} rest
 * @returns {Ui.Tag}
 */
export function h(selector, first, ...rest) {
  const [name, ...classes] = selector.split(".");
  const hasProps = typeof first === "object" && first !== null && !Array.isArray(first) && !("children" in first);
  const props = /** @type {Ui.Props} */ (hasProps ? { ...first } : {});
  props.class = [...classes, props.class].filter(Boolean).join(" ") || null;
  return { name, props, children: hasProps ? rest : [/** @type {Ui.Child} */ (first), ...rest] };
}

/**
 * Makes `content` the children of `parent`, reusing the nodes that are there.
 * @param {Element} parent
 * @param {Ui.Child} content
 */
export function render(parent, content) {
  const unused = new Map([...parent.childNodes].map((node) => [drawn.get(node)?.identity, node]));
  let position = 0;
  const nodes = flatten(content).map((child) => {
    const { name, props } = typeof child === "string" ? { name: "#text", props: /** @type {Ui.Props} */ ({}) } : child;
    const identity = props.key == null ? `${name} at ${position++}` : `${name} for ${props.key}`;
    const node = unused.get(identity) ?? create(name, parent);
    unused.delete(identity);
    if (typeof child !== "string") update(/** @type {Element} */ (node), child);
    else if (node.nodeValue !== child) node.nodeValue = child;
    drawn.set(node, { identity, props });
    return node;
  });

  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * An absent child becomes empty text, so that its siblings keep their positions.
 * @param {Ui.Child} child
 * @returns {(Ui.Tag | string)[]}
 */
function flatten(child) {
  if (Array.isArray(child)) return child.flatMap(flatten);
  if (child == null || child === false) return [""];
  return [typeof child === "object" ? child : String(child)];
}

/** @param {string} name @param {Element} parent @returns {ChildNode} */
function create(name, parent) {
  if (name === "#text") return document.createTextNode("");
  if (name === "svg" || parent.namespaceURI === SVG) return document.createElementNS(SVG, name);
  return document.createElement(name);
}

/** @param {Element} element @param {Ui.Tag} tag */
function update(element, { props, children }) {
  const before = drawn.get(element)?.props ?? {};
  // Children come first, since the value of a select needs its options.
  render(element, children);
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (name === "key" || value === before[name]) continue;
    if (name.startsWith("on")) Reflect.set(element, name, value ?? null);
    else if (PROPERTIES.has(name) && "name" in element) Reflect.set(element, name, value ?? "");
    else if (value == null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : String(value));
  }
}

/** @param {string} id An element that index.html or the shell always has. */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {Event} event @returns {string} The value of the control that the event came from. */
export function valueOf(event) {
  return /** @type {HTMLInputElement} */ (event.target).value;
}

/**
 * @param {(values: FormData, form: HTMLFormElement) => unknown} handle
 * @returns {(event: Event) => void} A handler for `onsubmit`.
 */
export function submitted(handle) {
  return (event) => {
    event.preventDefault();
    const form = /** @type {HTMLFormElement} */ (event.target);
    handle(new FormData(form), form);
  };
}
