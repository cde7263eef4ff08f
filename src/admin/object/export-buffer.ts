import { fault, type HyperError } from "../../error.js";
import { ADMIN_LIMITS } from "../limits.js";
import type { Batch } from "../protocol.js";

// Many objects share an isolate and its memory, so their exports share one budget. Snapshots may
// fill only a part of it. The rest lets small exports, and those that stream, go on beside them.

const { isolateBytes, isolateSnapshotBytes, exportWaitMs, exportIdleMs } = ADMIN_LIMITS;

/** About what an export needs, besides its batches, for as long as it has rows left to read. */
const READING_BYTES = 3 * 1024 * 1024;
const POLL_MS = 50;

/** Those of every object in this isolate. None refers to its object, which a reset may have ended. */
const buffers = new Set<ExportBuffer>();
let heldBytes = 0;

/** The batches that one export has read and not yet sent. */
export class ExportBuffer {
  /** Why the export cannot go on. */
  ended: HyperError | undefined;
  readonly #batches: Batch[] = [];
  #bytes = 0;
  #usedAt = Date.now();

  /** Waits until the isolate has room for one more export. */
  static async reserve(): Promise<ExportBuffer> {
    const deadline = Date.now() + exportWaitMs;
    while (!ExportBuffer.#hasRoom(isolateBytes - READING_BYTES)) {
      if (Date.now() >= deadline) {
        throw fault(
          "TOO_LARGE",
          `Other exports hold the ${isolateBytes / 2 ** 20} MiB that this isolate has for them. Export a few objects at a time, and read or cancel each stream.`,
        );
      }
      // A promise that another object resolves would not wake this one at every compatibility date.
      await scheduler.wait(POLL_MS);
    }
    return new ExportBuffer();
  }

  /** An object that is reset disposes of nothing, so room is taken back from those that stand still. */
  static #hasRoom(limit: number): boolean {
    for (const buffer of buffers) {
      if (heldBytes <= limit) break;
      if (Date.now() - buffer.#usedAt <= exportIdleMs) continue;
      const message = `This export was ended for a newer one, after ${exportIdleMs / 1000} s unread.`;
      buffer.end(fault("TOO_LARGE", message));
    }
    return heldBytes <= limit;
  }

  private constructor() {
    buffers.add(this);
    this.#hold(READING_BYTES);
  }

  get isEmpty(): boolean {
    return this.#batches.length === 0;
  }

  /** Whether the isolate has room for another batch that nobody has asked for yet. */
  get mayReadAhead(): boolean {
    return ExportBuffer.#hasRoom(isolateSnapshotBytes);
  }

  push(batch: Batch): void {
    if (this.ended) throw this.ended;
    this.#batches.push(batch);
    this.#hold(batch.bytes.length);
  }

  shift(): Batch | undefined {
    if (this.ended) throw this.ended;
    const batch = this.#batches.shift();
    this.#hold(-(batch?.bytes.length ?? 0));
    return batch;
  }

  /** Call it once, after the last `push`. */
  finishReading(): void {
    if (!this.ended) this.#hold(-READING_BYTES);
  }

  end(reason: HyperError): void {
    this.ended ??= reason;
    this.#batches.length = 0;
    this.#hold(-this.#bytes);
  }

  #hold(bytes: number): void {
    this.#bytes += bytes;
    heldBytes += bytes;
    this.#usedAt = Date.now();
    if (this.#bytes === 0) buffers.delete(this);
  }
}
