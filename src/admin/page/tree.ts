import type { Child, Keyed, Page, Paging, Root, Summary } from "../api.js";
import { type Place, recall, remember, within } from "./address.js";
import { h, nameText } from "./dom.js";
import { pager } from "./pager.js";
import { ask, type Target } from "./server.js";

/** A line that opens, and only then asks for what is inside. */
export function folder(place: Place, line: Node[], inside: () => Node): HTMLElement {
  const details = h("details", {}, h("summary", { className: "line" }, ...line));
  const fill = (): void => details.append(h("div", { className: "inside" }, inside()));
  details.addEventListener("toggle", fill, { once: true });
  details.ontoggle = () => details.isConnected && remember("open", place, details.open ? [""] : []);
  details.open = recall("open", place).length > 0;
  return details;
}

export function node(
  place: Place,
  label: string,
  { type, text, opens }: Summary,
  inside: () => Node,
): HTMLElement {
  const line = [
    h("b", {}, nameText(label)),
    h("span", { className: "type" }, type),
    h("code", { title: text }, text),
  ];
  return opens ? folder(place, line, inside) : h("div", { className: "line leaf" }, ...line);
}

/** What is inside the value that `steps` lead to from `root`. */
export function children(target: Target, place: Place, root: Root, steps: Child[] = []): Node {
  const [path, stamps] = [steps.map(({ index }) => index), steps.map(({ stamp }) => stamp ?? "")];
  const show = (row: Child): Node => {
    const inner = within(place, row.stamp ?? row.label);
    return node(inner, row.label, row, () => children(target, inner, root, [...steps, row]));
  };
  return pager({
    place,
    search: "Search by key or index",
    load: (paging) => ask(target, "children", { ...paging, root, path, stamps }),
    show: ({ rows }) => h("div", {}, ...rows.map(show)),
  });
}

/** A HyperMap's entries, or the user's own keys. */
export function keyed(
  target: Target,
  place: Place,
  load: (paging: Paging) => Promise<Page<Keyed>>,
  rootOf: (key: string) => Root,
): Node {
  const show = (row: Keyed): Node => {
    const inner = within(place, row.key);
    return node(inner, row.key, row, () => children(target, inner, rootOf(row.key)));
  };
  return pager({
    place,
    search: "Search by the start of a key",
    load,
    show: ({ rows }) => h("div", {}, ...rows.map(show)),
  });
}
