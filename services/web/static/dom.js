// Building the page. Strings only ever become text nodes, so a name cannot become markup.

/** An element such as h("p.note", {title: "…"}, "text"). Children that are false are left out. */
export const h = (selector, ...children) => build("http://www.w3.org/1999/xhtml", selector, children);
export const svg = (selector, ...children) => build("http://www.w3.org/2000/svg", selector, children);

function build(namespace, selector, children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  const element = document.createElementNS(namespace, tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else if (value !== null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/**
 * Changes only what differs, so that a refresh disturbs no focus, selection or click under way.
 * An element with an id stays the same element wherever it moves among its siblings.
 */
export function show(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  const heirs = focused && [focused, focused.parentElement?.closest("[tabindex]"), parent.closest("[tabindex]")];
  arrange(parent, present(children).map((child) => (child instanceof Node ? child : new Text(child))));
  // Moving an element drops its focus. If it has gone, the keyboard carries on from around it.
  if (focused && focused !== document.activeElement) {
    [document.getElementById(focused.id), ...heirs].find((heir) => heir?.isConnected)?.focus({ preventScroll: true });
  }
}

function arrange(parent, wanted) {
  const old = [...parent.childNodes];
  const byId = new Map(old.filter((node) => node.id).map((node) => [node.id, node]));
  const byKind = {};
  old.filter((node) => !node.id).reverse().forEach((node) => (byKind[node.nodeName] ??= []).push(node));
  const nodes = wanted.map((node) => {
    const match = node.id ? byId.get(node.id) : byKind[node.nodeName]?.pop();
    return match?.nodeName === node.nodeName ? patch(match, node) : node;
  });
  const kept = new Set(nodes);
  old.forEach((node) => kept.has(node) || node.remove());
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function patch(node, model) {
  if (node.isEqualNode(model)) return node;
  if (node instanceof Text) return Object.assign(node, { data: model.data });
  node.getAttributeNames().forEach((name) => model.hasAttribute(name) || node.removeAttribute(name));
  for (const { name, value } of model.attributes) {
    // The content security policy refuses styles that are set as an attribute.
    if (name === "style") node.style.cssText = model.style.cssText;
    else if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  arrange(node, [...model.childNodes]);
  return node;
}

/** Buttons of which one is pressed. `options` maps each value to its label. */
export const choices = (name, options, chosen) =>
  Object.entries(options).map(([value, label], index) =>
    h("button", { id: `${name}-${index}`, type: "button", value, "aria-pressed": value === chosen }, label),
  );

export function onChoice(group, choose) {
  group.addEventListener("click", ({ target }) => target.closest("button") && choose(target.closest("button").value));
}

/** Tells a screen reader. */
export const say = (text) => show(document.getElementById("news"), text);

export const percentOf = (part, whole) => `${Math.min(Math.max(part / whole, 0), 1) * 100}%`;

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);
