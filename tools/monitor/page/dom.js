// All text enters the page through here, as text and never as markup.
export const byId = (id) => document.getElementById(id);

export function setText(id, text, className) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text; // an unchanged node keeps its selection
  if (className !== undefined) node.className = className;
}

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function setChildren(parent, nodes) {
  const same =
    nodes.length === parent.children.length && nodes.every((node, i) => node.isEqualNode(parent.children[i]));
  if (!same) parent.replaceChildren(...nodes);
}

/** Marks the one button of a group that is chosen, if any. */
export function press(groupId, isChosen) {
  for (const button of byId(groupId).children) button.setAttribute("aria-pressed", isChosen(button.dataset));
}
