// Builds elements. Text only ever enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

/** An element. Attributes named `on…` are listeners; null and false are left out. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== null && child !== false));
  return node;
}

/** Spell out control and direction characters, so that one name cannot pose as another. */
export function visible(text) {
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\p{Cc}\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu, escape);
}

export function groupName(group) {
  if (group === "") {
    return element("bdi", { class: "name absent", title: "Records with no group" }, "(missing)");
  }
  const text = visible(group.slice(0, 1000));
  return element("bdi", { class: "name", title: text }, text);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Replace the children if they differ, keeping the focus on the control with the same key. */
export function setChildren(parent, children) {
  const next = element(parent.tagName, {}, ...children);
  if (next.innerHTML === parent.innerHTML) return;
  const key = parent.contains(document.activeElement) ? document.activeElement.dataset.key : null;
  parent.replaceChildren(...next.childNodes);
  const controls = [...parent.querySelectorAll("[data-key]")];
  controls.find((control) => control.dataset.key === key)?.focus({ preventScroll: true });
}
