// Builds elements. Strings always become text nodes, so no name is ever read as markup.

const SVG = "http://www.w3.org/2000/svg";
/** @type {WeakMap<Element, Record<string, unknown>>} */
const handlers = new WeakMap();

/**
 * @param {Child} child
 * @returns {Node[]}
 */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (child == null || child === false || child === "") return [];
  return [child instanceof Node ? child : document.createTextNode(`${child}`)];
}

/**
 * An element that the page's HTML is known to have.
 * @param {string} selector
 */
export const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/**
 * Where a pointer is, as shares of an element's width and height.
 * @param {Element} element
 * @param {MouseEvent} event
 */
export function shareAt(element, { clientX, clientY }) {
  const { left, top, width, height } = element.getBoundingClientRect();
  return [(clientX - left) / width, (clientY - top) / height].map((share) => Math.max(0, Math.min(1, share)));
}

/** @param {HTMLCanvasElement} canvas */
export const contextOf = (canvas) => /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));

/**
 * @param {HTMLElement | SVGElement} element
 * @param {string[]} classes
 * @param {(Child | Attributes)[]} children
 */
function fill(element, classes, children) {
  const isAttributes = children[0]?.constructor === Object;
  const given = /** @type {Attributes} */ (isAttributes ? children.shift() : {});
  const { style, class: more, ...attributes } = given;
  if (more) classes.push(`${more}`);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const [name, value] of Object.entries(style ?? {})) element.style.setProperty(name, `${value}`);
  /** @type {Record<string, unknown>} */
  const listeners = {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) listeners[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : `${value}`);
  }
  handlers.set(element, listeners);
  element.append(...nodesOf(/** @type {Child} */ (children)));
  Object.assign(element, listeners);
  return /** @type {unknown} */ (element);
}

/**
 * h("a.button", { href }, "text"). The attributes are optional.
 * @template {string} S
 * @param {S} selector
 * @param {[(Attributes | Child)?, ...Child[]]} children
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = fill(document.createElement(tag), classes, children);
  return /** @type {ElementOf<S, HTMLElementTagNameMap>} */ (element);
}

/**
 * @template {string} S
 * @param {S} selector
 * @param {[(Attributes | Child)?, ...Child[]]} children
 */
export function svg(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = fill(document.createElementNS(SVG, tag), classes, children);
  return /** @type {ElementOf<S, SVGElementTagNameMap>} */ (element);
}

/**
 * Like replaceChildren, but it keeps the nodes that it can, and with them focus, selection and scrolling.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function morph(parent, ...children) {
  const wanted = nodesOf(children);
  wanted.forEach((next, index) => {
    const current = parent.childNodes[index];
    if (!current) parent.append(next);
    else if (current.nodeName !== next.nodeName) current.replaceWith(next);
    else if (current instanceof Element && next instanceof Element) current === next || adopt(current, next);
    else if (current.nodeValue !== next.nodeValue) current.nodeValue = next.nodeValue;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * @param {Element} current
 * @param {Element} next
 */
function adopt(current, next) {
  for (const name of current.getAttributeNames()) if (!next.hasAttribute(name)) current.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (current.getAttribute(name) === value) continue;
    // The content policy forbids the style attribute.
    if (name === "style") /** @type {HTMLElement} */ (current).style.cssText = value;
    else current.setAttribute(name, value);
  }
  for (const name in handlers.get(current)) Reflect.set(current, name, null);
  handlers.set(current, handlers.get(next) ?? {});
  Object.assign(current, handlers.get(next));
  morph(current, [...next.childNodes]);
}
