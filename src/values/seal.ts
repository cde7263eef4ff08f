import { ARRAY, isObject, type Kind, OBJECT, SPARSE_ARRAY } from "./kinds.js";

/**
 * Stands in a snapshot in place of the kind of a frozen object or array. Its items cannot have
 * changed, so if it is the same object, only what could not be frozen below it needs comparing.
 */
export class Seal {
  readonly kind: Kind;
  /** The slots that it takes, with all its items. */
  readonly length: number;
  /** The outermost objects below it that are not frozen, each as its distance from this one. */
  readonly open: readonly number[];

  constructor(kind: Kind, length: number, open: readonly number[]) {
    this.kind = kind;
    this.length = length;
    this.open = open;
  }
}

/** Freezing a Date, a Map, a Set or a buffer does not keep its contents from changing. */
export function canFreeze(kind: unknown): boolean {
  return kind === OBJECT || kind === ARRAY || kind === SPARSE_ARRAY;
}

/** Records mostly have one shape, and can share one seal. The key is its length. */
const recent = new Map<number, Seal>();
const MOST_RECENT = 256;

function sealOf(kind: Kind, length: number, open: number[], from: number, at: number): Seal {
  const known = recent.get(length);
  let isSame = known?.kind === kind && known.open.length === open.length - from;
  for (let index = from; isSame && index < open.length; index++) {
    isSame = known?.open[index - from] === (open[index] as number) - at;
  }
  if (isSame) return known as Seal;
  const made = new Seal(
    kind,
    length,
    open.slice(from).map((slot) => slot - at),
  );
  if (length <= MOST_RECENT) recent.set(length, made);
  return made;
}

/** A snapshot's values, most of them frozen, laid out so that comparing them is one tight loop. */
export interface SealedRun {
  readonly snapshot: unknown[];
  readonly values: readonly unknown[];
  /** The slots of the objects that still need comparing. */
  readonly open: readonly number[];
}

/**
 * Marks the frozen objects in a snapshot, which must equal its values at this moment. From
 * `freezeFrom` levels down, it freezes them first. Gives a run if any of the values is frozen.
 */
export function seal(snapshot: unknown[], freezeFrom = Infinity): SealedRun | undefined {
  const values: unknown[] = [];
  const open: number[] = [];
  let isWorthIt = false;
  // A run is compared with `===`, which is twice as quick as `Object.is` but takes -0 for 0.
  let hasZero = false;
  for (let at = 0; at < snapshot.length; ) {
    const value = snapshot[at];
    // Bytes are compared by content, and have no identity.
    if (isObject(value) && !snapshot[at + 1]) return undefined;
    hasZero ||= value === 0;
    const next = sealOne(snapshot, at, freezeFrom, open);
    isWorthIt ||= next > at + 1 && open.at(-1) !== at;
    values.push(value);
    at = next;
  }
  return isWorthIt && !hasZero
    ? { snapshot, values: values.slice(), open: open.slice() }
    : undefined;
}

/** Returns the slot after the value at `at`, and adds the slots of its open parts to `open`. */
function sealOne(snapshot: unknown[], at: number, freezeFrom: number, open: number[]): number {
  const value = snapshot[at];
  if (!isObject(value)) return at + 1;
  const marked = snapshot[at + 1] as Kind | Seal | undefined;
  if (!marked) return at + 2;
  const kind = marked instanceof Seal ? marked.kind : marked;
  const from = open.length;
  let next = at + 3;
  for (let left = snapshot[at + 2] as number; left > 0; left--) {
    next = isObject(snapshot[next]) ? sealOne(snapshot, next, freezeFrom - 1, open) : next + 1;
  }
  if (freezeFrom <= 0 && canFreeze(kind)) Object.freeze(value);
  else if (Object.isExtensible(value) || !canFreeze(kind) || !Object.isFrozen(value)) {
    if (open.length > from) open.length = from;
    open.push(at);
    return next;
  }
  snapshot[at + 1] = sealOf(kind, next - at, open, from, at);
  return next;
}

/** Whether the snapshot's first object was frozen after it was taken, as Immer does after a wake. */
export function wasFrozenSince(snapshot: readonly unknown[]): boolean {
  // In a Map or a dictionary, a key comes first.
  const at = isObject(snapshot[0]) ? 0 : 1;
  const value = snapshot[at];
  return (
    isObject(value) &&
    !Object.isExtensible(value) &&
    canFreeze(snapshot[at + 1]) &&
    Object.isFrozen(value)
  );
}
