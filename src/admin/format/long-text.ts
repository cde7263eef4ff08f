import { ADMIN_LIMITS } from "../limits.js";

// JSON takes six characters for a control character, so a row that the platform can store may be
// too long for a line. Base64 takes four for every three bytes, which always fits.

/** Writes a text as JSON. */
export type Quote = (text: string) => string;

/** Shorter texts are not worth measuring before they are written. */
const LONG = 4096;

/** The line that `write` makes. Its texts are plain strings, unless it would then be too long. */
export function fittedLine(write: (quote: Quote) => string): string {
  let room = ADMIN_LIMITS.lineLength;
  // This stops writing once there is no room, since the whole could take half an isolate's memory.
  const plain = write((text) => {
    if (room < 0 || (text.length > LONG && quotedLength(text) > room)) room = -1;
    const json = room < 0 ? "" : JSON.stringify(text);
    room -= json.length;
    return json;
  });
  return room >= 0 && plain.length <= ADMIN_LIMITS.lineLength ? plain : write(shortest);
}

function shortest(text: string): string {
  // UTF-8 cannot hold half of a surrogate pair.
  if (!text.isWellFormed()) return JSON.stringify(text);
  const tagged = `{"$textBytes":"${new TextEncoder().encode(text).toBase64()}"}`;
  return tagged.length < quotedLength(text) ? tagged : JSON.stringify(text);
}

/** How many characters JSON adds to each ASCII character. */
const ADDED = Uint8Array.from(
  { length: 128 },
  (_, code) => JSON.stringify(String.fromCharCode(code)).length - 3,
);

function quotedLength(text: string): number {
  let length = text.length + 2;
  for (let at = 0; at < text.length; at++) length += ADDED[text.charCodeAt(at)] ?? 0;
  return length;
}
