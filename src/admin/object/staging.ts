import { fault } from "../../error.js";
import { type RawRows, STAGING } from "../../object/extension/rows.js";
import { ADMIN_LIMITS } from "../limits.js";

/** SQLite reads a whole row to compare its key, so large ones would slow every row near them. */
const PIECE_BYTES = 8 * 1024;

export interface ImportRecord {
  readonly id: string;
  readonly replace: boolean;
  /** When a piece was last added. */
  readonly at: number;
  readonly pieces: number;
  /** The object has its data. The record stays, in case that answer is lost. */
  readonly done?: true;
}

/** The file of the one import that is under way, in rows that nothing else reads. */
export class Staging {
  readonly #raw: RawRows;

  constructor(raw: RawRows) {
    this.#raw = raw;
  }

  get record(): ImportRecord | undefined {
    return this.#raw.sqlite().kv.get(STAGING) as ImportRecord | undefined;
  }

  /** Writes all of these rows or none. `undefined` deletes a row. */
  #write(rows: ReadonlyMap<string, unknown>): void {
    const { kv } = this.#raw.sqlite();
    this.#raw.storage.transactionSync(() => {
      for (const [key, row] of rows) {
        if (row === undefined) kv.delete(key);
        else kv.put(key, row);
      }
    });
  }

  /** Deletes every piece, and puts `next` in the place of the record. */
  reset(next?: ImportRecord): void {
    const rows = new Map<string, unknown>([[STAGING, next]]);
    for (let at = this.record?.pieces ?? 0; at-- > 0; ) rows.set(keyOf(at), undefined);
    this.#write(rows);
  }

  deleteIfAbandoned(): void {
    if (Date.now() - (this.record?.at ?? Infinity) > ADMIN_LIMITS.stagingMs) this.reset();
  }

  /** The record of this import. Throws if it is no longer the one under way. */
  require(id: string): ImportRecord {
    const { record } = this;
    if (record?.id === id && !record.done) return record;
    throw fault(
      "ROLLED_BACK",
      "The import changed nothing: another has begun, the object was emptied, or it stood still too long.",
    );
  }

  add(id: string, bytes: Uint8Array): void {
    const record = this.require(id);
    const rows = new Map<string, unknown>();
    let { pieces } = record;
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      rows.set(keyOf(pieces++), bytes.slice(at, at + PIECE_BYTES));
    }
    rows.set(STAGING, { ...record, pieces, at: Date.now() });
    this.#write(rows);
  }

  *text({ pieces }: ImportRecord): Generator<string> {
    const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
    for (let at = 0; at < pieces; at++) {
      const piece = this.#raw.sqlite().kv.get(keyOf(at));
      if (!(piece instanceof Uint8Array))
        throw fault("DAMAGED", "A staged part of the import is missing.");
      yield decoder.decode(piece, { stream: true });
    }
  }
}

function keyOf(piece: number): string {
  return `${STAGING}:${piece}`;
}
