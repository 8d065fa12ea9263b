// Builds elements. Strings always become text nodes, so no name is ever read as markup.

const SVG = "http://www.w3.org/2000/svg";
const handlers = new WeakMap();

const nodesOf = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

function fill(element, classes, children) {
  const isAttributes = children[0]?.constructor === Object;
  const { style, class: more, ...attributes } = isAttributes ? children.shift() : {};
  if (more) classes.push(more);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const [name, value] of Object.entries(style ?? {})) element.style.setProperty(name, value);
  const listeners = {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) listeners[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  handlers.set(element, listeners);
  element.append(...nodesOf(children));
  return Object.assign(element, listeners);
}

/** h("a.button", { href }, "text"). The attributes are optional. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag), classes, children);
}

export function svg(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElementNS(SVG, tag), classes, children);
}

/** Like replaceChildren, but it keeps the nodes that it can, and with them focus, selection and scrolling. */
export function morph(parent, ...children) {
  const wanted = nodesOf(children);
  wanted.forEach((next, index) => {
    const current = parent.childNodes[index];
    if (!current) parent.append(next);
    else if (current.nodeName !== next.nodeName) current.replaceWith(next);
    else if (current.nodeType === Node.TEXT_NODE) current.data === next.data || (current.data = next.data);
    else if (current !== next) adopt(current, next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function adopt(current, next) {
  for (const name of current.getAttributeNames()) if (!next.hasAttribute(name)) current.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (current.getAttribute(name) === value) continue;
    if (name === "style")
      current.style.cssText = next.style.cssText; // the content policy forbids the attribute
    else current.setAttribute(name, value);
  }
  for (const name in handlers.get(current)) current[name] = null;
  handlers.set(current, handlers.get(next));
  Object.assign(current, handlers.get(next));
  morph(current, [...next.childNodes]);
}
