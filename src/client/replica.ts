import { decodeNode, type Wire } from "../live/codec.js";
import { diff } from "../live/diff.js";
import { apply, type Patch, same } from "../live/patch.js";

/** The place on a node for its value, so that one which a patch leaves alone gives the same again. */
const VALUE = Symbol("value");

type Node = Wire[] & { [VALUE]?: unknown };

/**
 * A copy of a room's state. Patches apply to the wire form, which user code never sees, so changing
 * a Map or a Date of the state (they cannot be frozen) does not derail later patches.
 */
export class Replica {
  #wire: Wire[] = ["Object"];
  state: unknown = valueOfNode(this.#wire);

  patch(patch: Patch): void {
    const old = this.#wire;
    const wire = apply(old, patch);
    // After a wake the room sends a view whole, though little or none of it has changed.
    const isWhole = patch.some((step) => step.length === 1 && Array.isArray(step[0]));
    if (isWhole) this.replace(wire);
    else {
      carryOver(old, wire, patch);
      this.#take(wire);
    }
  }

  /** Takes a whole state, and keeps the parts that it already has. */
  replace(wire: Wire[]): void {
    if (!same(this.#wire, wire)) this.#take(apply(this.#wire, diff(this.#wire, wire)));
  }

  #take(wire: Wire[]): void {
    if (wire[0] !== "Object") throw new Error("the state is no object");
    this.state = valueOfNode(wire);
    this.#wire = wire;
  }
}

/** Gives each patched list its value straight from the old one, with no look at the items that stay. */
function carryOver(old: Node, node: Node, patch: Patch): void {
  const before = old[VALUE];
  const isList = old[0] === "Array" && node[0] === "Array" && Array.isArray(before);
  const list: unknown[] = isList ? new Array(node.length - 1) : [];
  let at = 0;
  for (const step of patch) {
    const [from, second] = step as [number, unknown];
    if (typeof second === "number") {
      for (let done = at === 0 ? 1 : 0; isList && done < second; done++) {
        list[at + done - 1] = from + done === 0 ? old[0] : before[from + done - 1];
      }
      at += second;
      continue;
    }
    if (Array.isArray(second)) carryOver(old[from] as Node, node[at] as Node, second);
    if (isList && at > 0) list[at - 1] = valueOfNode(node[at] as Wire);
    at++;
  }
  if (isList) node[VALUE] = Object.freeze(list);
}

function valueOfNode(wire: Wire): unknown {
  if (!Array.isArray(wire)) return decodeNode(wire, valueOfNode);
  const node: Node = wire;
  if (!(VALUE in node)) {
    const value = decodeNode(node, valueOfNode);
    if (node[0] === "Object" || Array.isArray(value)) Object.freeze(value);
    node[VALUE] = value;
  }
  return node[VALUE];
}
