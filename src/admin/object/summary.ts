import { KIND } from "../../object/extension/rows.js";
import { CLASS_PREFIX } from "../../values/classes.js";
import { isObject, type Kind, OBJECT } from "../../values/kinds.js";
import type { Summary } from "../api.js";
import { kindOfStored } from "../format/notation.js";
import { Paged, StoredMap } from "./rows.js";

/** Characters in a summary, about. */
export const SHORT = 120;

/** Characters of a value in a table's cell. */
export const CELL = 300;

export function shortened(text: string, most = SHORT): string {
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

const nameOf = (kind: string): string => kind.replace(CLASS_PREFIX, "");

export function summaryOf(value: unknown): Summary {
  if (value instanceof Paged)
    return { type: nameOf(value.index[KIND]), text: "in pages", opens: true };
  if (value instanceof StoredMap) {
    const text = `${value.head.entries.toLocaleString("en-US")} entries`;
    return { type: "HyperMap", text, opens: true };
  }
  const text = preview(value, SHORT);
  if (!isObject(value)) {
    const opens = typeof value === "string" && value.length > SHORT;
    return { type: value === null ? "null" : typeof value, text, opens };
  }
  const kind = kindOfStored(value);
  if (!kind) return { type: value.constructor?.name ?? "object", text, opens: false };
  const items = kind.items(value);
  const isLeaf = ["Date", "RegExp"].includes(kind.name) || (kind.isClass && !isObject(items[0]));
  return { type: nameOf(kind.name), text, opens: !isLeaf && items.length > 0 };
}

/** A value much as JavaScript would spell it, cut off near `room` characters. */
export function preview(value: unknown, room: number): string {
  if (typeof value === "string") return JSON.stringify(shortened(value, Math.max(room, 8)));
  if (typeof value === "bigint") return shortened(`${value}n`);
  if (!isObject(value)) return Object.is(value, -0) ? "-0" : String(value);
  if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
  const kind = kindOfStored(value);
  if (!kind || value instanceof RegExp || (value instanceof Error && !kind.isClass)) {
    return shortened(String(value));
  }
  if (kind.binary) return `${(value as ArrayBuffer).byteLength.toLocaleString("en-US")} bytes`;
  const items = kind.items(value);
  if (room <= 0) return "…";
  if (kind.isClass) return preview(items[0], room - 1);
  const parts: string[] = [];
  let left = room - 2;
  for (const [key, item] of labelled(kind, items.slice(0, 64))) {
    const part = (isKeyed(kind) ? `${shortened(key, 40)}: ` : "") + preview(item, left);
    left -= part.length + 2;
    parts.push(part);
    if (left <= 0) break;
  }
  const isWhole = parts.length * (isKeyed(kind) ? 2 : 1) >= items.length - firstItem(kind);
  const inside = [...parts, ...(isWhole ? [] : ["…"])].join(", ");
  return isKeyed(kind) ? `{${inside}}` : `[${inside}]`;
}

export function isKeyed(kind: Kind): boolean {
  return kind === OBJECT || kind.name === "Map" || kind.name === "SparseArray";
}

/** A sparse array's first item is its length. */
export function firstItem(kind: Kind): number {
  return kind.name === "SparseArray" ? 1 : 0;
}

export function keyLabel(key: unknown): string {
  if (key instanceof Paged) return "a large key";
  return typeof key === "string" ? key : preview(key, 40);
}

function labelled(kind: Kind, items: readonly unknown[]): [string, unknown][] {
  if (!isKeyed(kind)) return items.map((item) => ["", item]);
  const pairs: [string, unknown][] = [];
  for (let at = firstItem(kind); at + 1 < items.length; at += 2) {
    const key = items[at];
    pairs.push([isObject(key) ? "…" : keyLabel(key), items[at + 1]]);
  }
  return pairs;
}
