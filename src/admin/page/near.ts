import type { Listed } from "../api.js";
import { askDirectory } from "./directory.js";
import { answerOf, post } from "./server.js";

const MOST_MATCHES = 8;
const DIRECTORY_PAGES = 4;

export type Named = Pick<Listed, "key" | "by">;

/** The listed objects whose names are most like this one. It wakes none of them. */
export async function nearMatches(namespace: string, typed: string): Promise<Named[]> {
  const plain = (name: string): string => name.trim().toLowerCase();
  const wanted = plain(typed);
  // Lists are searched by the start of a name, and the slip may be anywhere in it.
  const starts = [typed.trim(), wanted].flatMap((name) =>
    [name.length, -1, -2, name.length / 2, 0].map((end) => name.slice(0, end).toWellFormed()),
  );
  const lists = await Promise.all([...new Set(starts)].map((start) => listed(namespace, start)));
  const most = Math.max(2, wanted.length / 4);
  return [...new Map(lists.flat().map((one) => [one.key, one])).values()]
    .map((one) => ({ ...one, edits: distance(wanted, plain(one.key)) }))
    .filter(({ key, edits }) => key !== typed && (edits <= most || plain(key).includes(wanted)))
    .sort((a, b) => a.edits - b.edits)
    .slice(0, MOST_MATCHES);
}

/** The first few hundred objects whose names start with `search`. */
async function listed(namespace: string, search: string): Promise<Named[]> {
  const names = await answerOf<string[]>(post("names", { namespace, search }));
  const found = names.map((key): Named => ({ key, by: "name" }));
  let after: string | undefined;
  for (let left = DIRECTORY_PAGES; left > 0; left--) {
    const page = await askDirectory(namespace, { search, after });
    found.push(...(page?.rows ?? []));
    after = page?.next;
    if (after === undefined) break;
  }
  return found;
}

/** How many characters must be added, removed or replaced to turn one text into the other. */
function distance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, at) => at);
  for (let done = 0; done < from.length; done++) {
    let [diagonal, left] = [done, done];
    row = row.map((above, at) => {
      const replacing = diagonal + (from[done] === to[at - 1] ? 0 : 1);
      left = at === 0 ? done + 1 : Math.min(above + 1, left + 1, replacing);
      diagonal = above;
      return left;
    });
  }
  return row.at(-1) as number;
}
