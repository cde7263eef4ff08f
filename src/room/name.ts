import { handedOver } from "../hand-over.js";
import { JOBS, PREFIX, ROOM_NAME } from "../object/extension/rows.js";
import type { Extension, Plugin } from "../object/extension.js";

/** A room's name. The platform tells it only to a wake by name, so it is stored with the first data. */
export class RoomName implements Plugin {
  readonly fields = { [ROOM_NAME]: undefined };
  readonly #core: Extension;
  /** As this wake has been told it. */
  #told: string | undefined;
  #hasWritten = false;
  #wasCleared = false;

  constructor(core: Extension) {
    this.#core = core;
    this.#told = core.ctx.id.name;
  }

  get value(): string {
    return this.#told ?? (this.#stored || `${this.#core.ctx.id}`);
  }

  get #stored(): string | undefined {
    const { rows } = this.#core;
    return rows.isLoaded() ? (rows.managedFields("Names")[ROOM_NAME] as string) : undefined;
  }

  /** The id shows that the request was routed to this room, and not passed on from another. */
  learn(request: Request): void {
    const { room } = handedOver(request);
    if (room?.id === `${this.#core.ctx.id}`) this.#told ??= room.name;
  }

  /** Returns whether that is a change. */
  store(): boolean {
    const { rows } = this.#core;
    if (!this.#told || !rows.isLoaded() || this.#told === this.#stored) return false;
    rows.managedFields("Names")[ROOM_NAME] = this.#told;
    return true;
  }

  /**
   * With no names, user code has used storage itself. After `destroy` that is likely to be more
   * tidying up, which must leave the room empty. Messages outlive `destroy`, and so do not count.
   */
  written(names: readonly string[]): void {
    const isData = (name: string): boolean => name === JOBS || !name.startsWith(PREFIX);
    this.#hasWritten ||= names.length === 0 ? !this.#wasCleared : names.some(isData);
  }

  cleared(): void {
    this.#hasWritten = false;
    this.#wasCleared = true;
  }

  readonly derive = (): boolean => {
    const { calls, changes } = this.#core;
    const hasData = this.#hasWritten || changes.storedNames() !== undefined;
    this.#hasWritten = false;
    return hasData && !calls.notCreated() && this.store();
  };
}
