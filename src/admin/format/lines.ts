import { fault, type HyperError } from "../../error.js";
import { FORMAT } from "../../object/extension/rows.js";
import { NO_HEADER, objectOn } from "./text.js";

// The frame of an export: its first line and its last.

export const FILE_TYPE = "hyper-durable";
/** What a file has unless it needs more, so that earlier releases can import it. */
export const FIRST_FILE_VERSION = 1;
/** The newest that this release reads: the first, with messages and senders. */
export const FILE_VERSION = 2;

/**
 * What no export has, which every header says. The platform cannot list an object's facets, nor tell
 * whether it has any, and each has storage that only its own code can read.
 */
export const OMITTED: readonly string[] = ["facets", "connections", "transient fields"];

export interface Header {
  type: typeof FILE_TYPE;
  version: number;
  class: string;
  id: string;
  name?: string | undefined;
  at: string;
  /** Whether the object had stored its list of fields. */
  created: boolean;
  format: number;
  migrated?: number | undefined;
  shape?: number | undefined;
  /** For whoever reads the file. An import does not need it. */
  omits?: readonly string[];
}

export interface Trailer {
  type: "end";
  /** Of all that comes before it. */
  lines: number;
  sha256: string;
}

export function badFile(problem: string, cause?: unknown): HyperError {
  return fault("BAD_REQUEST", `Cannot import: ${problem}.`, cause === undefined ? {} : { cause });
}

export function parseHeader(line: string): Header {
  const header = objectOn(line) as Partial<Header>;
  const { version = Number.NaN, format = Number.NaN, migrated = 0, shape = 0 } = header;
  if (header.type !== FILE_TYPE) throw badFile(NO_HEADER);
  if (version > FILE_VERSION || format > FORMAT) {
    throw fault("NEWER_DATA", "Cannot import: the file is from a newer hyper-durable. Upgrade it.");
  }
  const isCount = (number: number): boolean => Number.isInteger(number) && number >= 0;
  if (![version - 1, format - 1, migrated, shape].every(isCount) || typeof format !== "number") {
    throw badFile("its header is damaged");
  }
  return header as Header;
}

/** The SHA-256 of bytes as they pass. */
export class Checksum {
  readonly #stream = new crypto.DigestStream("SHA-256");
  readonly #writer = this.#stream.getWriter();

  constructor() {
    // One that is given up rejects when it is collected.
    this.#stream.digest.catch(() => {});
  }

  add(bytes: Uint8Array): Promise<void> {
    return this.#writer.write(bytes);
  }

  async hex(): Promise<string> {
    await this.#writer.close();
    return new Uint8Array(await this.#stream.digest).toHex();
  }
}
