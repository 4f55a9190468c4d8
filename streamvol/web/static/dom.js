// Making and updating elements. Every string becomes a text node, so a key can never be markup.

const SVG = new Set(["svg", "polyline", "line", "circle"]);

/** An element, as in h("a.key", {href}, "text"). Children that are null or false are left out. */
export function h(tag, ...rest) {
  const [name, ...classes] = tag.split(".");
  const element = SVG.has(name)
    ? document.createElementNS("http://www.w3.org/2000/svg", name)
    : document.createElement(name);
  if (classes.length) element.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [attribute, value] of Object.entries(attributes)) {
    if (value != null) setAttribute(element, attribute, value);
  }
  element.append(...present(rest));
  return element;
}

function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false);
}

function setAttribute(element, name, value) {
  // The content security policy forbids the attribute, and allows the property.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

/** Give a parent these children, changing only what differs, so that focus and selection stay. */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  const name = focused?.dataset.name;
  morph(parent, present(children).map((child) => (child instanceof Node ? child : new Text(child))));
  if (name != null && (focused.dataset.name !== name || !focused.isConnected)) {
    const moved = [...parent.querySelectorAll("[data-name]")].find((e) => e.dataset.name === name);
    moved?.focus({ preventScroll: true });
  }
}

function morph(parent, wanted) {
  const had = [...parent.childNodes];
  had.slice(wanted.length).forEach((node) => node.remove());
  wanted.forEach((node, index) => {
    const old = had[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old instanceof Text) {
      if (old.data !== node.data) old.data = node.data;
    } else if (!old.isEqualNode(node)) {
      for (const { name } of [...old.attributes]) {
        if (!node.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of node.attributes) {
        if (old.getAttribute(name) !== value) setAttribute(old, name, value);
      }
      morph(old, [...node.childNodes]);
    }
  });
}

/** A relative address with these parameters, less the empty ones. */
export function address(parameters, path = "./") {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

/** The API's answer, or null if it has no such thing. */
export async function ask(route, parameters = {}) {
  const signal = AbortSignal.timeout(15000);
  const answer = await fetch(address(parameters, `api/${route}`), { signal });
  if (answer.status === 404) return null;
  if (!answer.ok) throw new Error((await answer.json()).error);
  return answer.json();
}
