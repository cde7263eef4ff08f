import { fault } from "../../error.js";
import { ADMIN_LIMITS } from "../limits.js";
import { badFile, Checksum, type Header, parseHeader } from "./lines.js";
import { checkEnd, objectOn, Splitter, textOf, Unreadable } from "./text.js";

export interface FileSink {
  header(header: Header): Promise<void>;
  /** Whole lines in UTF-8, each with a plain line feed: all but the last line, the first included. */
  lines(bytes: Uint8Array): Promise<void>;
}

/** Reads an export into `sink`. It resolves only if the file was whole and undamaged. */
export async function readFile(file: ReadableStream, sink: FileSink): Promise<void> {
  try {
    await readLines(file, sink);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    const { code, message, cause } = error;
    throw fault(code, message, cause === undefined ? {} : { cause });
  }
}

async function readLines(file: ReadableStream, sink: FileSink): Promise<void> {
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
  const last = held === undefined ? undefined : objectOn(held);
  checkEnd(last, count);
  if (last?.sha256 !== (await checksum.hex())) {
    throw badFile("the file is damaged or was edited: its checksum does not match");
  }
}

function checkSize(count: number, size: number): void {
  const { importRows, importBytes } = ADMIN_LIMITS;
  if (count <= importRows && size <= importBytes) return;
  const limit = count > importRows ? `${importRows} rows` : `${importBytes / 2 ** 20} MiB`;
  throw fault("TOO_LARGE", `Cannot import: the file has more than ${limit}.`);
}
