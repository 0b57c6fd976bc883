// Builds the pages. Text goes in only as text nodes, so no name from the data can become markup.

export const byId = (id) => document.getElementById(id);

/** `el("a.row", {href}, "text", child)`. Null and false children and attributes are left out. */
export function el(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  return filled(element, attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Changes only what differs, so that a refresh keeps the focus, the selection and a click. */
export function show(parent, ...children) {
  const wanted = present(children).map((each) => (each instanceof Node ? each : new Text(each)));
  const byKey = new Map([...parent.children].map((each) => [each.dataset.key, each]));
  const kept = wanted.map((fresh, index) => {
    const old = fresh.dataset?.key ? byKey.get(fresh.dataset.key) : parent.childNodes[index];
    const fits = old?.nodeName === fresh.nodeName && old.dataset?.key === fresh.dataset?.key;
    return fits ? patch(old, fresh) : fresh;
  });
  const staying = new Set(kept);
  for (const old of [...parent.childNodes]) if (!staying.has(old)) old.remove();
  kept.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

// Listeners are not patched: an element that has one needs a `data-key` for all that it closes over.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return old;
  if (!(old instanceof Element)) return fresh;
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  show(old, ...fresh.childNodes);
  return old;
}

function present(children) {
  return children.flat(2).filter((each) => each != null && each !== false && each !== "");
}

/** A name from the data, kept from turning the direction of the text around it. */
export const named = (name) => el("bdi", {}, name);

/** Shows `text` in an element that is hidden while there is none. */
export function say(element, text) {
  element.hidden = !text;
  show(element, text);
}

/** Follows a link within the page, unless the reader asked for a new tab. */
export function within(action) {
  return (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    action();
  };
}
