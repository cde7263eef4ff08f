import { fault, type HyperError } from "../../error.js";
import type { Backend } from "../../storage/backend.js";
import {
  fieldKey,
  type IndexRow,
  isMarked,
  KIND,
  type PackedRow,
  type PageRow,
  pagePrefix,
} from "../../storage/layout.js";
import type { Write } from "../../storage/store.js";
import { isClassError, requireKind } from "../../values/classes.js";
import { pieceOf } from "../../values/kinds.js";
import { unpack } from "../../values/pack.js";
import { rebuild, record, type Snapshot } from "../../values/snapshot.js";
import { type Index, indexOf, isIndex, type Page, type Part, partsById } from "./parts.js";

/** A field's stored size is this coarse so that most changes leave its top index alone. */
const SIZE_STEP = 16 * 1024;

export function indexRow({ id, kind, parts, size }: Index): IndexRow {
  const row: IndexRow = { [KIND]: kind.name, id, parts: parts.map((part) => part.id) };
  if (id === 0) row.size = Math.round(size / SIZE_STEP) * SIZE_STEP;
  return row;
}

/** The row of a page, which for a small field is its value. */
export function pageRow(write: Write, { id, count, size, snapshot }: Page): unknown {
  const { value: items, tag } = rebuild(snapshot);
  if (tag === undefined) return id === 0 ? items[0] : { id, count, items };
  write.hasInstance = true;
  const packed: PackedRow = { [KIND]: "Packed", size, tag, value: items[0] };
  return id === 0 ? packed : { id, count, items, tag };
}

/** Adds the rows that turn a field's `old` parts into those under `top`. */
export function writeParts(
  write: Write,
  name: string,
  old: Part | undefined,
  top: Part | undefined,
  fresh?: ReadonlySet<Part>,
): void {
  // Most fields are one page, before and after, or have none.
  if (top ? !isIndex(top) && !isIndex(old) : !old) {
    if (top && fresh?.has(top)) write.rows.set(fieldKey(name), pageRow(write, top as Page));
    return;
  }
  const keyOf = (id: number): string => (id === 0 ? fieldKey(name) : pagePrefix(name) + id);
  const before = partsById(old);
  for (const [id, part] of partsById(top)) {
    const was = before.get(id);
    before.delete(id);
    if (part === was) continue;
    if (isIndex(part)) {
      const row = indexRow(part);
      const same = isIndex(was) && JSON.stringify(indexRow(was)) === JSON.stringify(row);
      if (!same) write.rows.set(keyOf(id), row);
      write.hasInstance ||= part.kind.isClass === true;
    } else if (fresh?.has(part)) write.rows.set(keyOf(id), pageRow(write, part));
  }
  for (const id of before.keys()) write.rows.set(keyOf(id), undefined);
}

export function damaged(label: string, key: string, cause?: unknown): HyperError {
  return fault(
    "DAMAGED",
    `Cannot load ${label}: its row ${key} is missing or damaged. Restore the storage, or assign the field a new value.`,
    cause === undefined ? {} : { cause },
  );
}

/** Joins the pages of a field, given its top index. */
export function readParts(backend: Backend, name: string, label: string, top: unknown): Index {
  const seen = new Set<number>();
  let key = fieldKey(name);

  const readIndex = (row: IndexRow): Index => {
    const kind = requireKind(row[KIND]);
    const items: unknown[] = [];
    const parts = row.parts.map((id): Part => {
      key = pagePrefix(name) + id;
      const inner = backend.get(key) as IndexRow | PageRow;
      if (inner.id !== id || seen.has(id)) throw new TypeError("Wrong id");
      seen.add(id);
      if (isMarked(inner)) {
        const index = readIndex(inner);
        items.push(index.value);
        return index;
      }
      if (inner.items.length !== inner.count) throw new TypeError("Wrong count");
      const snapshot: Snapshot = [];
      let size = 0;
      for (const item of unpack({ value: inner.items, tag: inner.tag })) {
        items.push(item);
        size += record(kind.binary ? pieceOf(item as Uint8Array) : item, snapshot, Infinity);
      }
      return { id, count: inner.count, size, snapshot: snapshot.slice() };
    });
    return indexOf(row.id, kind.build(items), kind, parts);
  };

  try {
    return readIndex({ ...(top as IndexRow), id: 0 });
  } catch (cause) {
    throw isClassError(cause) ? cause : damaged(label, key, cause);
  }
}
