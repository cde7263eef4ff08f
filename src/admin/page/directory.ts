import type { Listed, Page, Paging } from "../api.js";
import { button, nameText, table } from "./dom.js";
import { pager } from "./pager.js";
import { answerOf, post } from "./server.js";

/** Gives null for a namespace that has no directory. */
export function askDirectory(namespace: string, paging: Paging): Promise<Page<Listed> | null> {
  return answerOf(post("directory", { namespace }, paging));
}

/** The objects that a namespace's directory lists, each with its summary. */
export function directory(namespace: string, pick: (object: Listed) => void): HTMLElement {
  return pager({
    place: "directory",
    search: "Search by the start of a name",
    load: async (paging) =>
      (await askDirectory(namespace, paging)) ?? { rows: [], next: undefined },
    show: ({ rows }) =>
      table(
        ["object", "summary"],
        rows.map((row) => [button(nameText(row.key), () => pick(row)), row.summary]),
      ),
  });
}
