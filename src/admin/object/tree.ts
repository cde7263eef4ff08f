import { fault, type HyperError } from "../../error.js";
import { KIND } from "../../object/extension/rows.js";
import { ARRAY, isObject, type Kind, kindNamed, type Piece } from "../../values/kinds.js";
import { type Child, PAGE_ROWS, type Page, type Paging } from "../api.js";
import { kindOfStored } from "../format/notation.js";
import { Paged, type Rows } from "./rows.js";
import { stampOfStored } from "./stamp.js";
import { firstItem, isKeyed, keyLabel, SHORT, shortened, summaryOf } from "./summary.js";

const LINE_BYTES = 32;

/** A line of long text or of bytes, to show as it is. */
class Stretch {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A child is known by its key. In a list, where its place shifts, it is known by its contents. */
type Labelled = [label: string, value: unknown, identity?: unknown];

function gone(): HyperError {
  return fault("NOT_FOUND", "That value has changed, or is no longer there. Press Refresh.");
}

/** The value that a path of children's indexes leads to. A step with a stamp follows a child that moved. */
export async function follow(
  rows: Rows,
  root: unknown,
  path: readonly number[],
  stamps: readonly string[] = [],
): Promise<unknown> {
  let value = root;
  for (const [depth, index] of path.entries()) {
    const stamp = stamps[depth];
    const fits = async ([, , identity]: Labelled): Promise<boolean> =>
      !stamp || stamp === (await stampOfStored(rows, identity));
    let found = await findChild(rows, value, (child, at) => at === index && fits(child));
    if (stamp) found ??= await findChild(rows, value, fits);
    if (!found) throw gone();
    [, value] = found;
  }
  if (!isObject(value) && typeof value !== "string") throw gone();
  return value;
}

async function findChild(
  rows: Rows,
  parent: unknown,
  test: (child: Labelled, index: number) => false | Promise<boolean>,
): Promise<Labelled | undefined> {
  let index = 0;
  for await (const some of childrenOf(rows, parent)) {
    for (const child of some) if (await test(child, index++)) return child;
  }
  return undefined;
}

/** One page of a value's children. A search finds an index, or the keys that contain it. */
export async function pageOf(rows: Rows, value: unknown, paging: Paging): Promise<Page<Child>> {
  const { after = "0", search } = paging;
  const hasKeys = isKeyed(kindOfNode(value));
  const isWanted = (label: string): boolean =>
    !search || (hasKeys ? label.includes(search) : label === search.trim());
  const countsAll = after === "0" && !search;
  const page: Page<Child> = { rows: [], next: undefined };
  let count = 0;
  for await (const some of childrenOf(rows, value)) {
    for (const [label, child, identity] of some) {
      const index = count++;
      if (index < Number(after) || page.next || !isWanted(label)) continue;
      if (page.rows.length === PAGE_ROWS) page.next = `${index}`;
      else {
        const summary =
          child instanceof Stretch
            ? { type: "", text: child.text, opens: false }
            : summaryOf(child);
        const stamp = summary.opens && { stamp: await stampOfStored(rows, identity) };
        page.rows.push({ ...summary, label: shortened(label), index, ...stamp });
      }
    }
    if (page.next && !countsAll) break;
  }
  return countsAll ? { ...page, total: count } : page;
}

function kindOfNode(value: unknown): Kind {
  return (value instanceof Paged ? kindNamed(value.index[KIND]) : kindOfStored(value)) ?? ARRAY;
}

async function* childrenOf(rows: Rows, value: unknown): AsyncGenerator<Labelled[]> {
  const kind = kindOfNode(value);
  const isText = kind.name === "String" || kind.name === "BigInt";
  const parts =
    value instanceof Paged ? rows.parts(value) : [kindOfStored(value)?.items(value) ?? []];
  const isList = ["Array", "SparseArray", "Set"].includes(kind.name);
  let at = 0;
  let key: unknown;
  for await (const part of parts) {
    const children: Labelled[] = [];
    for (const item of part instanceof Paged ? [part] : part) {
      if (isText || kind.binary) {
        const whole = item as string | Piece;
        const step = isText ? SHORT : LINE_BYTES;
        for (let from = 0; from < whole.length; from += step) {
          const line = whole.slice(from, from + step);
          children.push([
            `${at + from}`,
            new Stretch(typeof line === "string" ? line : line.toHex()),
          ]);
        }
        at += whole.length;
        continue;
      }
      const place = at++ - firstItem(kind);
      if (!isKeyed(kind))
        children.push([kind.keeps?.[place] ?? `${place}`, item, isList ? item : place]);
      else if (place % 2 === 0) key = item;
      else if (place > 0) children.push([keyLabel(key), item, isList ? item : key]);
    }
    yield children;
  }
}
