import { decodeNode, type Wire } from "../live/codec.js";
import { apply, diff, type Patch, same } from "../live/patch.js";

/**
 * A copy of a room's `sync` fields. Patches apply to the wire form, which user code never sees, so
 * changing a Map or a Date of the state (they cannot be frozen) does not derail later patches.
 */
export class Replica {
  /** A node that a patch leaves alone gives the same value as before. */
  readonly #values = new WeakMap<Wire[], unknown>();
  #wire: Wire[] = ["Object"];
  state: unknown = this.#valueOf(this.#wire);

  patch(patch: Patch): void {
    const wire = apply(this.#wire, patch);
    this.state = this.#valueOf(wire);
    this.#wire = wire;
  }

  /** Takes a whole state, and keeps the parts that it already has. */
  replace(wire: Wire[]): void {
    if (!same(this.#wire, wire)) this.patch(diff(this.#wire, wire));
  }

  #valueOf(wire: Wire): unknown {
    if (!Array.isArray(wire)) return wire;
    if (!this.#values.has(wire)) {
      const value = decodeNode(wire, (item) => this.#valueOf(item));
      if (wire[0] === "Object" || Array.isArray(value)) Object.freeze(value);
      this.#values.set(wire, value);
    }
    return this.#values.get(wire);
  }
}
