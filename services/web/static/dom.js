// Building the page. Strings only ever become text nodes, so a name cannot become markup.

/** An element such as h("p.note", {title: "…"}, "text"). Children that are false are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.filter(Boolean).join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Replaces the content if it differs, so that a refresh disturbs no selection and no focus. */
export function show(parent, ...children) {
  const next = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = [...parent.childNodes];
  const focused = parent.contains(document.activeElement) && document.activeElement;
  next.forEach((node, index) => {
    if (index >= old.length) parent.append(node);
    else if (!node.isEqualNode(old[index])) old[index].replaceWith(node);
  });
  old.slice(next.length).forEach((node) => node.remove());
  if (focused?.id && !focused.isConnected) {
    document.getElementById(focused.id)?.focus({ preventScroll: true });
  }
}

export const percentOf = (part, whole) => `${Math.min(Math.max(part / whole, 0), 1) * 100}%`;

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);
