import { fault } from "../error.js";
import { LIMITS } from "../limits.js";
import { requireKind } from "../values/classes.js";
import { isObject, type Kind, kindOf, Piece } from "../values/kinds.js";
import { findInstance } from "../values/sendable.js";

/**
 * Any storable value as JSON. What has items is `[kind, ...items]`, so a property's name is never
 * a key in the JSON. What JSON lacks is `[0]` for undefined, `[1, "NaN"]` or `[2, base64]`.
 */
export type Wire = string | number | boolean | null | Wire[];

const UNDEFINED = 0;
const NUMBER = 1;
const BYTES = 2;

/** Bytes travel in pieces, so that a patch can leave most of them alone. */
export const PIECE_BYTES = 384;

/** Thrown from deep in a walk, which keeps no path. */
class Unsendable extends Error {}

/** `encode`, with the path of what cannot be sent handed to `refuse`. */
export function encodeOr(
  refuse: (found: string) => Error,
  name: string,
  value: unknown,
  depth = 0,
): Wire {
  try {
    return encode(value, depth);
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    throw refuse(findInstance(name, value, () => true) ?? `${name}: it holds a symbol`);
  }
}

/** `depth` starts below zero for a list of values, each of which may be as deep as a field. */
export function encode(value: unknown, depth = 0): Wire {
  if (value === undefined) return [UNDEFINED];
  if (value === null || typeof value === "boolean" || typeof value === "string") return value;
  if (typeof value === "number") {
    if (Object.is(value, -0)) return [NUMBER, "-0"];
    return Number.isFinite(value) ? value : [NUMBER, `${value}`];
  }
  if (value instanceof Piece) return [BYTES, btoa(String.fromCharCode(...value))];
  const kind = kindOf(value);
  if (!kind) throw new Unsendable();
  if (isObject(value) && depth >= LIMITS.depth) {
    throw fault("TOO_LARGE", `Cannot send a value nested more than ${LIMITS.depth} levels deep.`);
  }
  const wire: Wire[] = [kind.name];
  for (const item of kind.items(value, PIECE_BYTES)) wire.push(encode(item, depth + 1));
  // An Error's second item is its stack, which is not for the public.
  if (value instanceof Error && !kind.isClass) wire[2] = "";
  return wire;
}

const kinds = new Map<unknown, Kind>();

/** Builds the value of one node, and leaves its items to `decodeItem`. */
export function decodeNode(wire: Wire, decodeItem: (item: Wire) => unknown): unknown {
  if (!isObject(wire)) return wire;
  const [tag, text] = Array.isArray(wire) ? wire : [];
  if (tag === UNDEFINED) return undefined;
  if (tag === NUMBER && typeof text === "string") return Number(text);
  if (tag === BYTES && typeof text === "string") {
    return Piece.from(atob(text), (byte) => byte.charCodeAt(0));
  }
  const kind = kinds.get(tag) ?? requireKind(typeof tag === "string" ? tag : "");
  const items = wire.slice(1).map(decodeItem);
  // Only a buffer holds Pieces. Anything else there with a `length` would be given that much memory.
  if (items.some((item) => item instanceof Piece !== !!kind.binary)) {
    throw new Error("a value is of no known kind");
  }
  kinds.set(tag, kind);
  return kind.build(items);
}

/** For what a room sent. */
export function decode(wire: Wire): unknown {
  return decodeNode(wire, decode);
}
