import type { Keyed, Page, Paging, Root, Summary } from "../api.js";
import { h } from "./dom.js";
import { pager } from "./pager.js";
import { ask, type Target } from "./server.js";

/** A line that opens, and only then asks for what is inside. */
export function folder(line: Node[], inside: () => Node): HTMLElement {
  const details = h("details", {}, h("summary", { className: "line" }, ...line));
  const fill = (): void => details.append(h("div", { className: "inside" }, inside()));
  details.addEventListener("toggle", fill, { once: true });
  return details;
}

export function node(
  label: string,
  { type, text, opens }: Summary,
  inside: () => Node,
): HTMLElement {
  const line = [
    h("b", {}, label),
    h("span", { className: "type" }, type),
    h("code", { title: text }, text),
  ];
  return opens ? folder(line, inside) : h("div", { className: "line leaf" }, ...line);
}

export function children(target: Target, root: Root, path: number[] = []): Node {
  return pager({
    search: "Search by key or index",
    load: (paging) => ask(target, "children", { ...paging, root, path }),
    show: ({ rows }) =>
      h(
        "div",
        {},
        ...rows.map((row) =>
          node(row.label, row, () => children(target, root, [...path, row.index])),
        ),
      ),
  });
}

/** A HyperMap's entries, or the user's own keys. */
export function keyed(
  target: Target,
  load: (paging: Paging) => Promise<Page<Keyed>>,
  rootOf: (key: string) => Root,
): Node {
  return pager({
    search: "Search by the start of a key",
    load,
    show: ({ rows }) =>
      h(
        "div",
        {},
        ...rows.map((row) => node(row.key, row, () => children(target, rootOf(row.key)))),
      ),
  });
}
