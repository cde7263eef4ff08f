import { fault } from "../error.js";
import type { ListOptions } from "../object/extension/rows.js";
import type { NamespaceLike } from "../stub/namespace.js";
import { compareKeys } from "../values/compare-keys.js";
import { type Listed, PAGE_ROWS, type Page, type Paging } from "./api.js";
import { CELL, preview } from "./object/summary.js";
import { objectsOf } from "./remote.js";

/**
 * Where a namespace's objects are listed: the namespace of a Directory called `"main"`, or that
 * namespace with another name, or with the names of all its shards.
 */
export type AdminDirectory =
  NamespaceLike | { readonly in: NamespaceLike; readonly name?: string | readonly string[] };

interface DirectoryStub {
  list(options: ListOptions): Promise<Map<string, unknown>>;
}

/** One page of the objects of `namespace` that `directory` lists, in the order of their keys. */
export async function listedIn(
  directory: AdminDirectory,
  namespace: NamespaceLike,
  { after, search = "" }: Paging,
): Promise<Page<Listed>> {
  // One more than a page tells whether another follows.
  const range = { prefix: search, startAfter: after, limit: PAGE_ROWS + 1 };
  const pages = await Promise.all(stubsOf(directory).map((stub) => stub.list(range)));
  if (!pages.every((page) => page instanceof Map)) {
    throw fault(
      "BAD_CONFIG",
      "The list method of a directory must give a Map, as Directory's does.",
    );
  }
  const entries = [...new Map(pages.flatMap((page) => [...page]))];
  const shown = entries.sort(([a], [b]) => compareKeys(a, b)).slice(0, PAGE_ROWS);
  return {
    rows: shown.map(([key, summary]) => ({
      key,
      by: isIdOf(namespace, key) ? "id" : "name",
      summary: preview(summary, CELL),
    })),
    next: entries.length > PAGE_ROWS ? shown.at(-1)?.[0] : undefined,
  };
}

function stubsOf(directory: AdminDirectory): DirectoryStub[] {
  type Place = Exclude<AdminDirectory, NamespaceLike>;
  const place = ("in" in Object(directory) ? directory : { in: directory }) as Place;
  const names = [place.name ?? "main"].flat();
  if (typeof place.in?.idFromName !== "function" || names.some((one) => typeof one !== "string")) {
    const form = "a Durable Object namespace, or { in: namespace, name: string or strings }";
    throw fault("BAD_CONFIG", `Each of routeAdmin's directories is ${form}.`);
  }
  const objects = objectsOf(place.in);
  return names.map((name) => objects.getByName(name) as unknown as DirectoryStub);
}

/** An object with no name is listed under its id. The platform refuses a name that only looks like one. */
function isIdOf(namespace: NamespaceLike, key: string): boolean {
  try {
    return objectsOf(namespace).idFromString(key).toString() === key;
  } catch {
    return false;
  }
}
