import { isObject, type Piece } from "../../values/kinds.js";
import { kindOfStored } from "../format/notation.js";
import { Paged, type Rows } from "./rows.js";

// A stamp is a short hash of a value. The page sends back the stamp of what it showed, by which the
// object knows whether that is still there. It is synchronous, so a write can check it in its own turn.

export function stampOf(value: unknown): string {
  let [a, b] = [0x811c9dc5, 0x9e3779b9];
  const mix = (unit: number): void => {
    a = Math.imul(a ^ unit, 0x01000193);
    b = Math.imul(b ^ unit, 0x5bd1e995);
    b ^= b >>> 15;
  };
  const mixText = (text: string): void => {
    mix(text.length);
    for (let at = 0; at < text.length; at++) mix(text.charCodeAt(at));
  };
  const visit = (one: unknown): void => {
    const kind = isObject(one) ? kindOfStored(one) : undefined;
    mixText(kind?.name ?? typeof one);
    const items = kind?.items(one as object) ?? [];
    mix(items.length);
    if (!kind) mixText(String(one));
    else if (kind.binary) for (const piece of items) (piece as Piece).forEach(mix);
    else items.forEach(visit);
  };
  visit(value);
  return `${(a >>> 0).toString(36)}-${(b >>> 0).toString(36)}`;
}

/** `stampOf`, for a value that may be in pages. They are read one at a time. */
export async function stampOfStored(rows: Rows, value: unknown): Promise<string> {
  if (!(value instanceof Paged)) return stampOf(value);
  let stamp = "";
  for await (const part of rows.parts(value)) {
    stamp = stampOf([stamp, await stampOfStored(rows, part)]);
  }
  return stamp;
}
