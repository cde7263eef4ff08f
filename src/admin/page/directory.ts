import type { Listed, Page, Paging } from "../api.js";
import { button, table } from "./dom.js";
import { type Pager, pager } from "./pager.js";
import { answerOf, post } from "./server.js";

/** Gives null for a namespace that has no directory. */
export function askDirectory(namespace: string, paging: Paging): Promise<Page<Listed> | null> {
  return answerOf(post("directory", { namespace }, paging));
}

/** The objects that a namespace's directory lists, each with its summary. */
export function directory(namespace: string, pick: (object: Listed) => void): Pager {
  return pager({
    search: "Search by the start of a name",
    load: async (paging) =>
      (await askDirectory(namespace, paging)) ?? { rows: [], next: undefined },
    show: ({ rows }) =>
      table(
        ["object", "summary"],
        rows.map((row) => [button(row.key, () => pick(row)), row.summary]),
      ),
  });
}
