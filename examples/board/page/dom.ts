export function find<T extends HTMLElement>(selector: string, within: ParentNode = document): T {
  const element = within.querySelector<T>(selector);
  if (!element) throw new Error(`index.html has no ${selector}`);
  return element;
}

export function fromTemplate(id: string): HTMLElement {
  const { content } = find<HTMLTemplateElement>(`template#${id}`);
  return document.importNode(find("*", content), true);
}

/** Users' text goes in this way, and never as HTML. Text that is already there stays selected. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** Like `replaceChildren`, but a child that is already in its place is not touched. */
export function arrange(parent: HTMLElement, children: HTMLElement[]): void {
  const wanted = new Set<Element>(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Moving an element takes its focus away. This gives it back, or to the nearest thing left. */
export function keepingFocus(change: () => void): void {
  const chain: HTMLElement[] = [];
  for (let at = document.activeElement; at instanceof HTMLElement; at = at.parentElement) {
    chain.push(at);
  }
  change();
  for (const element of chain) {
    if (element.matches(":disabled")) continue;
    if (element !== document.activeElement) element.focus({ preventScroll: true });
    if (element === document.activeElement) return;
  }
}
