import { decodeNode, type Wire } from "../live/codec.js";
import { diff } from "../live/diff.js";
import { apply, type Edit, type Patch, patchOf, same } from "../live/patch.js";
import { addProperty, type Kind, kindNamed } from "../values/kinds.js";
import { freeze } from "./freeze.js";
import { unreadable } from "./unreadable.js";

/** The place on a node for its value, so that one which a patch leaves alone gives the same again. */
const VALUE = Symbol("value");
/** On a node that a patch has made: the values of its items, for the next patch to copy. */
const ITEMS = Symbol("items");

type Node = Wire[] & { [VALUE]?: unknown; [ITEMS]?: unknown[] };

/**
 * A copy of a room's state. Patches apply to the wire form, which user code never sees, so changing
 * bytes or an instance of the state (they cannot be frozen) does not derail later patches.
 */
export class Replica {
  #wire: Wire[] = ["Object"];
  state: object = Object.freeze({});

  patch(patch: Patch): void {
    const old = this.#wire;
    const wire = apply(old, patch);
    // After a wake the room sends a view whole, though little or none of it has changed.
    const isWhole = patch.some((step) => step.length === 1 && Array.isArray(step[0]));
    if (isWhole) this.replace(wire);
    else {
      try {
        carryOver(old, wire, patch);
      } catch {
        // It only saves time. `#take` meets the same value, and fails its field.
      }
      this.#take(wire);
    }
  }

  /** Takes a whole state, and keeps the parts that it already has. */
  replace(wire: Wire[]): void {
    if (!same(this.#wire, wire)) this.#take(apply(this.#wire, diff(this.#wire, wire)));
  }

  #take(wire: Wire[]): void {
    if (wire[0] !== "Object") throw new Error("the state is no object");
    const state = {};
    for (let at = 1; at < wire.length; at += 2) {
      addField(state, wire[at] as string, wire[at + 1] as Wire);
    }
    this.state = Object.freeze(state);
    this.#wire = wire;
  }
}

/** A field that cannot be built throws when it is read. It is not enumerable, so a spread skips it. */
function addField(state: object, name: string, wire: Wire): void {
  try {
    addProperty(state, name, valueOfNode(wire));
  } catch {
    Object.defineProperty(state, name, {
      get() {
        try {
          // Its class may have been registered since.
          return valueOfNode(wire);
        } catch (error) {
          throw unreadable(`Cannot read state.${name}`, error);
        }
      },
    });
  }
}

/** Builds a patched collection from its items. */
type Rebuild = (items: unknown[], oldItems: unknown[], old: unknown) => unknown;

const REBUILDS = new Map<unknown, Rebuild>([
  ["Array", (items) => items],
  ["Object", (kindNamed("Object") as Kind).build],
  ["Map", (kindNamed("Map") as Kind).build],
  ["Set", rebuildSet],
]);

/** V8 copies a Set several times faster than it fills one. It has no such path for a Map. */
function rebuildSet(items: unknown[], oldItems: unknown[], old: unknown): Set<unknown> {
  const set = new Set(old as Set<unknown>);
  let kept = 0;
  for (const item of oldItems) {
    if (kept < items.length && item === items[kept]) kept++;
    else set.delete(item);
  }
  for (const item of items.slice(kept)) set.add(item);
  // The decode of a class may give one instance for two items.
  return set.size === items.length ? set : new Set(items);
}

/** Gives each patched collection its value from the old one, with no look at the items that stay. */
function carryOver(old: Node, node: Node, patch: Patch): void {
  const rebuild = VALUE in old && old[0] === node[0] ? REBUILDS.get(node[0]) : undefined;
  const before = rebuild ? (old[ITEMS] ?? old.slice(1).map(valueOfNode)) : [];
  const items: unknown[] = rebuild ? new Array(node.length - 1) : [];
  let at = 0;
  for (const step of patch) {
    const [from, count] = step as [number, unknown];
    if (typeof count === "number") {
      // The first place of a node has its kind.
      for (let done = at === 0 ? 1 : 0; rebuild && done < count; done++) {
        items[at + done - 1] = from + done === 0 ? old[0] : before[from + done - 1];
      }
      at += count;
      continue;
    }
    const item = node[at] as Wire;
    if (step.length > 1 && Array.isArray(item)) {
      const was = old[from] as Node;
      carryOver(was, item, patchOf(was, step.slice(1) as Edit));
    }
    if (rebuild && at > 0) items[at - 1] = valueOfNode(item);
    at++;
  }
  if (!rebuild) return;
  node[VALUE] = freeze(node[0], rebuild(items, before, old[VALUE]));
  node[ITEMS] = items;
}

function valueOfNode(wire: Wire): unknown {
  if (!Array.isArray(wire)) return decodeNode(wire, valueOfNode);
  const node: Node = wire;
  if (!(VALUE in node)) node[VALUE] = freeze(node[0], decodeNode(node, valueOfNode));
  return node[VALUE];
}
