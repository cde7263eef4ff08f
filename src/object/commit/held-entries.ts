import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import type { EntryKeeper, EntryUse } from "../../state/host.js";
import { kindOf } from "../../values/kinds.js";
import { seal } from "../../values/seal.js";
import type { Call, Running } from "./running.js";

/** Arguments with more objects than this are taken to hold any entry. */
const MOST_OBJECTS = 10_000;

const PASSIVE: ReadonlySet<string> = new Set(["stream", "inner"]);

/** What the running calls may hold, worked out once for a pass over many entries. */
interface Holdings {
  /** An entry that was used at or after this time may be held by a call. */
  since: number;
  /** The objects in the arguments that the object's own code passed. */
  readonly handed: Set<unknown>[];
  readonly streams: Call[];
}

/**
 * Works out which HyperMap entries the running calls may hold references to. A call may hold any
 * that was used while it ran, and those that it was handed. A stream can stay open for days, so it
 * holds only those of the call that returned it, and those that its own code may have read.
 */
export class HeldEntries implements EntryKeeper {
  openStreams = 0;
  /** A stream was asked for a chunk in this burst, or gave one. */
  streamRan = false;
  /** A call from outside ended in this burst. */
  callEnded = false;
  readonly #running: Running;
  readonly #handed = new WeakMap<Call, Set<unknown> | undefined>();
  /** Entries used in this burst by no known call, while a stream is open. */
  readonly #unclaimed: EntryUse[] = [];
  /** Those that were used just as a stream was asked for a chunk, or gave one. */
  readonly #surelyStreams = new WeakSet<EntryUse>();
  #holdings: Holdings | undefined;
  #holdingsAt = -1;

  constructor(running: Running) {
    this.#running = running;
  }

  now(): number {
    return this.#running.now;
  }

  markUsed(entry: EntryUse): void {
    const running = this.#running;
    entry.lastUsed = running.now;
    if (this.openStreams > 0 && running.current?.origin !== "outside") this.#unclaimed.push(entry);
  }

  /** A burst in which a call ended, with no sign of a stream, was that call's. */
  markBurstEnded(): void {
    for (const entry of this.streamRan || !this.callEnded ? this.#unclaimed : []) {
      entry.usedByStream = entry.lastUsed;
      if (this.streamRan) this.#surelyStreams.add(entry);
    }
    this.#unclaimed.length = 0;
    this.callEnded = this.streamRan = false;
  }

  isHeld(entry: EntryUse): boolean {
    const { since } = this.#now();
    return entry.lastUsed >= since || this.#isHanded(entry) || this.#isHeldByStream(entry);
  }

  canRevoke(entry: EntryUse): boolean {
    const { current, waiting, burstStart } = this.#running;
    const newest = current ?? [...waiting].findLast((call) => !PASSIVE.has(call.origin));
    return entry.lastUsed < (newest?.start ?? burstStart) && !this.#isHanded(entry);
  }

  isSurelyHeld(entry: EntryUse): boolean {
    if (this.#surelyStreams.has(entry) && this.#isHeldByStream(entry)) return true;
    return this.#now().streams.some((stream) => isFromParent(entry, stream));
  }

  revoke(entry: EntryUse): void {
    // A stream may well go through more than the limit, so it is not failed. A late change throws.
    if (entry.snapshot && this.#isHeldByStream(entry)) seal(entry.snapshot, 0);
    for (const call of this.#running.waiting) {
      if (call.origin === "stream" || call.start > entry.lastUsed) continue;
      call.failure ??= {
        error: fault(
          "OUTCOME_UNKNOWN",
          `More than ${LIMITS.trackedBytes} bytes of one HyperMap were read while this call ran, so later changes to the entries that it held may not be stored. Let long calls end sooner.`,
        ),
      };
    }
  }

  #isHanded({ value, snapshot = [] }: EntryUse): boolean {
    return this.#now().handed.some(
      (objects) => objects.has(value) || snapshot.some((part) => objects.has(part)),
    );
  }

  #isHeldByStream(entry: EntryUse): boolean {
    return this.#now().streams.some(
      (stream) => entry.usedByStream >= stream.start || isFromParent(entry, stream),
    );
  }

  #now(): Holdings {
    if (this.#holdings && this.#holdingsAt === this.#running.now) return this.#holdings;
    const holdings: Holdings = { since: Infinity, handed: [], streams: [] };
    for (const call of this.#running.waiting) {
      if (call.origin === "stream") {
        holdings.streams.push(call);
        continue;
      }
      if (!this.#handed.has(call)) this.#handed.set(call, objectsIn(call.args));
      const handed = this.#handed.get(call);
      holdings.since = Math.min(holdings.since, handed ? call.parentStart : -Infinity);
      if (handed?.size) holdings.handed.push(handed);
    }
    this.#holdingsAt = this.#running.now;
    this.#holdings = holdings;
    return holdings;
  }
}

function isFromParent({ firstUsed, lastUsed }: EntryUse, stream: Call): boolean {
  return firstUsed < stream.start && lastUsed >= stream.parentStart;
}

/** The objects in `args` at any depth, or undefined if they could hide more, as a closure can. */
function objectsIn(args: readonly unknown[]): Set<unknown> | undefined {
  const found = new Set<unknown>();
  const add = (items: readonly unknown[]): void => {
    for (const item of items) if (Object(item) === item) found.add(item);
  };
  add(args);
  for (const value of found) {
    if (value instanceof Function || found.size > MOST_OBJECTS) return undefined;
    const kind = kindOf(value);
    if (!kind?.binary) add(kind ? kind.items(value) : Object.values(value as object));
  }
  return found;
}
