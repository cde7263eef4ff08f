import { item, keyOf, times } from "./data.ts";

/** Each makes a value of `count` parts that are all the same size. */
export const SHAPES: Record<string, (count: number) => unknown> = {
  records: (count) => times(count, (n) => ({ ...item(n), name: keyOf(n) })),
  "a Map of records": (count) =>
    new Map(times(count, (n) => [keyOf(n), { ...item(n), name: keyOf(n) }])),
  "a dictionary of numbers": (count) => Object.fromEntries(times(count, (n) => [keyOf(n), n])),
  "objects, each with its own key": (count) => times(count, (n) => ({ [keyOf(n)]: n })),
  "a Set of short strings": (count) => new Set(times(count, keyOf)),
  fractions: (count) => times(count, (n) => n + 0.5),
  "pairs of numbers": (count) => times(count, (n) => [n, n + 0.5]),
  "empty objects": (count) => times(count, () => ({})),
  Dates: (count) => times(count, (n) => new Date(1.8e12 + n)),
  "Sets of one number": (count) => times(count, (n) => new Set([n])),
  "Uint8Arrays of 16 bytes": (count) => times(count, () => new Uint8Array(16)),
  "one string of emoji": (count) => "🦆".repeat(count),
  "one Uint8Array": (count) => new Uint8Array(count).fill(7),
};
