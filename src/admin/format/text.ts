import { ADMIN_LIMITS } from "../limits.js";

// From an export's bytes to its lines. The inspector's page uses this too, so it needs no platform.

const SLICE_BYTES = 256 * 1024;

export const NO_HEADER = "line 1 is not the header of an export";

/** Why a file cannot be read. The Worker makes a HyperError of it, a class that the page does without. */
export class Unreadable extends Error {
  readonly code: "BAD_REQUEST" | "TOO_LARGE";

  constructor(problem: string, cause?: unknown, code: Unreadable["code"] = "BAD_REQUEST") {
    super(`Cannot import: ${problem}.`, cause === undefined ? {} : { cause });
    this.code = code;
  }
}

/** The object on a line, or an empty one if there is none. */
export function objectOn(line: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(line));
  } catch {
    return {};
  }
}

/** Throws unless the file's last line ends an export of `count` other lines. */
export function checkEnd(last: Record<string, unknown> | undefined, count: number): void {
  if (last === undefined) throw new Unreadable("the file is empty");
  const { type, lines, message } = last;
  if (type === "error") throw new Unreadable(`its export failed: ${JSON.stringify(message)}`);
  if (type !== "end") throw new Unreadable("the file is cut short, or goes on past its last line");
  if (lines !== count) {
    throw new Unreadable(
      `the file is damaged: it has ${count} lines, and had ${JSON.stringify(lines)}`,
    );
  }
}

/** Cuts text into lines, however it arrives. Empty ones are left out. */
export class Splitter {
  #rest = "";

  push(text: string): string[] {
    const lines = text.split("\n");
    lines[0] = this.#rest + lines[0];
    if ((lines[0] as string).length > ADMIN_LIMITS.lineLength + 1) {
      const problem = `a line has more than ${ADMIN_LIMITS.lineLength} characters`;
      throw new Unreadable(problem, undefined, "TOO_LARGE");
    }
    this.#rest = lines.pop() as string;
    return lines.map((line) => line.trimEnd()).filter((line) => line !== "");
  }
}

/** The file as text, in pieces of a bounded size. It ends with a line feed. */
export async function* textOf(file: AsyncIterable<unknown>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  const decode = (bytes?: Uint8Array): string => {
    try {
      return decoder?.decode(bytes, { stream: bytes !== undefined }) ?? "";
    } catch (cause) {
      throw new Unreadable("the file is not text, or is damaged or cut short", cause);
    }
  };
  for await (const chunk of chunksOf(file)) {
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
      decoder ??= decoderFor(chunk[0] as number);
      yield decode(chunk.subarray(at, at + SLICE_BYTES));
    }
  }
  yield `${decode()}\n`;
}

async function* chunksOf(file: AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
  try {
    for await (const chunk of file) {
      if (!(chunk instanceof Uint8Array)) throw new TypeError("its chunks must be bytes");
      yield chunk;
    }
  } catch (cause) {
    const reason = `${Object(cause).message ?? cause}`;
    throw new Unreadable(`reading the stream failed: ${reason.replace(/\.$/, "")}`, cause);
  }
}

/** PowerShell saves a download as UTF-16. No UTF-8 text starts as its byte-order marks do. */
function decoderFor(firstByte: number): TextDecoder {
  if (firstByte === 0x1f) throw new Unreadable("the file is compressed. Unzip it first");
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[firstByte] ?? "utf-8";
  return new TextDecoder(encoding, { fatal: true, ignoreBOM: false });
}
