import { fault, messageOf } from "../../error.js";
import { ADMIN_LIMITS } from "../limits.js";
import { badFile, Checksum, type Header, objectOn, parseHeader, Splitter } from "./lines.js";

const SLICE_BYTES = 256 * 1024;

export interface FileSink {
  header(header: Header): Promise<void>;
  /** Whole lines in UTF-8, each with a plain line feed: all but the last line, the first included. */
  lines(bytes: Uint8Array): Promise<void>;
}

/** Reads an export into `sink`. It resolves only if the file was whole and undamaged. */
export async function readFile(file: ReadableStream, sink: FileSink): Promise<void> {
  const splitter = new Splitter();
  const checksum = new Checksum();
  const encoder = new TextEncoder();
  /** Any line may turn out to be the last. */
  let held: string | undefined;
  let [count, size] = [0, 0];
  for await (const text of textOf(file)) {
    const lines = splitter.push(text);
    if (lines.length === 0) continue;
    if (held === undefined) await sink.header(parseHeader(lines[0] as string));
    else lines.unshift(held);
    held = lines.pop();
    if (lines.length === 0) continue;
    const bytes = encoder.encode(`${lines.join("\n")}\n`);
    count += lines.length;
    size += bytes.length;
    checkSize(count, size);
    await checksum.add(bytes);
    await sink.lines(bytes);
  }
  if (held === undefined) throw badFile("the file is empty");
  const { type, lines, sha256, message } = objectOn(held);
  if (type === "error") throw badFile(`its export failed: ${JSON.stringify(message)}`);
  if (type !== "end") throw badFile("the file is cut short, or goes on past its last line");
  if (lines !== count) {
    throw badFile(`the file is damaged: it has ${count} lines, and had ${JSON.stringify(lines)}`);
  }
  if (sha256 !== (await checksum.hex())) {
    throw badFile("the file is damaged or was edited: its checksum does not match");
  }
}

function checkSize(count: number, size: number): void {
  const { importRows, importBytes } = ADMIN_LIMITS;
  if (count <= importRows && size <= importBytes) return;
  const limit = count > importRows ? `${importRows} rows` : `${importBytes / 2 ** 20} MiB`;
  throw fault("TOO_LARGE", `Cannot import: the file has more than ${limit}.`);
}

/** The file as text, in pieces of a bounded size. It ends with a line feed. */
async function* textOf(file: ReadableStream): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  const decode = (bytes?: Uint8Array): string => {
    try {
      return decoder?.decode(bytes, { stream: bytes !== undefined }) ?? "";
    } catch (cause) {
      throw badFile("the file is not text, or is damaged or cut short", cause);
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

async function* chunksOf(file: ReadableStream): AsyncGenerator<Uint8Array> {
  try {
    for await (const chunk of file) {
      if (!(chunk instanceof Uint8Array)) throw new TypeError("its chunks must be bytes");
      yield chunk;
    }
  } catch (cause) {
    throw badFile(`reading the stream failed: ${messageOf(cause).replace(/\.$/, "")}`, cause);
  }
}

/** PowerShell saves a download as UTF-16. No UTF-8 text starts as its byte-order marks do. */
function decoderFor(firstByte: number): TextDecoder {
  if (firstByte === 0x1f) throw badFile("the file is compressed. Unzip it first");
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[firstByte] ?? "utf-8";
  return new TextDecoder(encoding, { fatal: true, ignoreBOM: false });
}
