import { fault, type HyperError, messageOf } from "../error.js";
import { roundedInteger } from "../rounding.js";
import { flawIn } from "./json.js";

/** A request's JSON. Throws a 4xx if it is too large or cannot be read. */
export async function readJson(request: Request, maxBytes: number): Promise<unknown> {
  const text = decode(await readBytes(request, maxBytes));
  const body = parse(text);
  // JSON.parse takes any depth, and turns a number that is too large into Infinity.
  const details = flawIn("body", body) ?? roundingIn(text);
  if (details) throw fault("BAD_REQUEST", "The request body cannot be used", { details });
  return body;
}

function roundingIn(text: string): string | undefined {
  const found = roundedInteger(text);
  return found && `${found} would be rounded to ${Number(found)}. Send it as a string`;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw fault("BAD_REQUEST", "The request body is not valid JSON", { details: messageOf(error) });
  }
}

async function readBytes(request: Request, maxBytes: number): Promise<Uint8Array> {
  const tooLarge = (): HyperError =>
    fault("TOO_LARGE", `The request body is larger than ${maxBytes} bytes`, {
      details: "Send less, or raise maxBodyBytes",
    });
  if (Number(request.headers.get("Content-Length")) > maxBytes) throw tooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  // A body that is streamed states no length.
  for await (const chunk of request.body ?? []) {
    size += chunk.byteLength;
    if (size > maxBytes) throw tooLarge();
    chunks.push(chunk);
  }
  return new Uint8Array(await new Blob(chunks).arrayBuffer());
}

/** By the first byte of their byte-order marks, with which no UTF-8 text starts. */
const MARKED: Record<number, string> = { 255: "utf-16le", 254: "utf-16be" };

function decode(bytes: Uint8Array): string {
  const encoding = MARKED[bytes[0] ?? 0] ?? "utf-8";
  try {
    // With `ignoreBOM` off, the decoder drops the mark.
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw fault("BAD_REQUEST", `The request body is not valid ${encoding.toUpperCase()}`, {
      details: "Send JSON as UTF-8",
    });
  }
}
