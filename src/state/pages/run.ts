import { record, type Snapshot } from "../../values/snapshot.js";
import { isIndex, type Page, type Part } from "./parts.js";

/** The id of a page that has no row yet. */
export const NEW = -1;

/** Gathers neighbouring items that no stored page holds, and shares them out among new pages. */
export class Run {
  readonly #pageBytes: number;
  #snapshot: Snapshot = [];
  /** For each item: its size, and where it ends in the snapshot. */
  #sizes: number[] = [];
  #ends: number[] = [];

  constructor(pageBytes: number) {
    this.#pageBytes = pageBytes;
  }

  /** Returns the item's size. An item that is larger than a page is left out. */
  add(item: unknown, depth: number): number {
    const size = record(item, this.#snapshot, this.#pageBytes, depth);
    if (size > this.#pageBytes) this.#snapshot.length = this.#ends.at(-1) ?? 0;
    else {
      this.#sizes.push(size);
      this.#ends.push(this.#snapshot.length);
    }
    return size;
  }

  /** Hands over the items as pages of about equal size, so that each half of a split has room. */
  drain(emit: (page: Page) => void): void {
    const sizes = this.#sizes;
    if (sizes.length === 0) return;
    const total = sizes.reduce((sum, size) => sum + size, 0);
    const target = total / Math.ceil(total / this.#pageBytes);
    let first = 0;
    let size = 0;
    sizes.forEach((itemSize, at) => {
      size += itemSize;
      if (size < target && size + (sizes[at + 1] ?? Infinity) <= this.#pageBytes) return;
      const snapshot = this.#snapshot.slice(this.#ends[first - 1] ?? 0, this.#ends[at]);
      emit({ id: NEW, count: at + 1 - first, size, snapshot });
      first = at + 1;
      size = 0;
    });
    this.#snapshot = [];
    this.#sizes = [];
    this.#ends = [];
  }
}

/** Appends a part. A new page joins its neighbour if both fit in one, whose row is then `unused`. */
export function addOrJoin(parts: Part[], part: Part, pageBytes: number, unused: Set<Part>): void {
  const last = parts.at(-1);
  const joins = last && (last.id === NEW || part.id === NEW) && last.size + part.size <= pageBytes;
  if (!joins || isIndex(last) || isIndex(part)) {
    parts.push(part);
    return;
  }
  for (const page of [last, part]) if (page.id !== NEW) unused.add(page);
  parts[parts.length - 1] = {
    id: NEW,
    count: last.count + part.count,
    size: last.size + part.size,
    snapshot: last.snapshot.concat(part.snapshot),
  };
}
