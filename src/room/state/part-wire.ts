import { encode, PIECE_BYTES, type Wire } from "../../live/codec.js";
import { type Index, isIndex, type Part } from "../../object/extension/changes.js";
import { isObject, type Kind, type Piece } from "../../values/kinds.js";
import { Seal } from "../../values/seal.js";
import type { Snapshot } from "../../values/snapshot.js";

// A field's wire form comes from the snapshot of a commit, so a room keeps no encoded copy, and
// can send nothing that was not committed.

/** Whether it is one node, whose items are those of its parts. */
export function isSplit(part: Part | undefined): part is Index {
  return isIndex(part) && isObject(part.value) && !hasStack(part.value, part.kind);
}

/** The items that a part gives to the node that holds it. */
export function wiresOf(part: Part): Wire[] {
  if (!isIndex(part)) return encodeSnapshot(part.snapshot);
  if (!isObject(part.value)) return [encode(part.value)];
  return [node(part.value, part.kind, [part.kind.name, ...part.parts.flatMap(wiresOf)])];
}

/** How many those are. */
export function widthOf(part: Part, parent: Index): number {
  return parent.kind.binary ? piecesIn((part as { snapshot: Snapshot }).snapshot) : part.count;
}

function piecesIn(snapshot: Snapshot): number {
  const lengths = snapshot.map((piece) => (piece as Piece | undefined)?.length ?? 0);
  return lengths.reduce((sum, length) => sum + Math.ceil(length / PIECE_BYTES), 0);
}

/** Their JSON, with commas between. Only one page at a time is ever in wire form. */
export function textOf(part: Part): string {
  if (!isSplit(part)) return JSON.stringify(wiresOf(part)).slice(1, -1);
  let text = `[${JSON.stringify(part.kind.name)}`;
  for (const inner of part.parts) text += `,${textOf(inner)}`;
  return `${text}]`;
}

function encodeSnapshot(snapshot: Snapshot): Wire[] {
  let at = 0;
  const addNext = (items: Wire[]): void => {
    const value = snapshot[at++];
    if (!isObject(value)) {
      items.push(encode(value));
      return;
    }
    const marked = snapshot[at++] as Kind | Seal | undefined;
    if (!marked) {
      const bytes = value as Piece;
      for (let from = 0; from < bytes.length; from += PIECE_BYTES) {
        items.push(encode(bytes.subarray(from, from + PIECE_BYTES)));
      }
      return;
    }
    const kind = marked instanceof Seal ? marked.kind : marked;
    const wire: Wire[] = [kind.name];
    for (let left = snapshot[at++] as number; left > 0; left--) addNext(wire);
    items.push(node(value, kind, wire));
  };
  const wires: Wire[] = [];
  while (at < snapshot.length) addNext(wires);
  return wires;
}

/** One value's wire form. */
export function wireOf(snapshot: Snapshot): Wire {
  return encodeSnapshot(snapshot)[0] as Wire;
}

/** An Error's second item is its stack, which is not for the public. */
function node(value: object, kind: Kind, wire: Wire[]): Wire[] {
  if (hasStack(value, kind)) wire[2] = "";
  return wire;
}

function hasStack(value: object, kind: Kind): boolean {
  return value instanceof Error && !kind.isClass;
}
