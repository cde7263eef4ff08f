import { RpcTarget } from "cloudflare:workers";
import { fault, type HyperError } from "../../error.js";
import type { RawRows } from "../../object/extension/rows.js";
import type { Extension } from "../../object/extension.js";
import { ADMIN_LIMITS } from "../limits.js";
import type { Answer, Batch, RemoteBatches } from "../protocol.js";
import { answer } from "./answer.js";
import { linesOf } from "./dump.js";
import { ExportBuffer } from "./export-buffer.js";

const BATCH_LENGTH = 1024 * 1024;

/** Cuts lines into batches, however many come at a time. It returns the last batch. */
async function* batchesOf(source: AsyncIterable<Iterable<string>>): AsyncGenerator<Batch, Batch> {
  let [text, lines] = ["", 0];
  const take = (): Batch => {
    const batch = { bytes: new TextEncoder().encode(text), lines };
    [text, lines] = ["", 0];
    return batch;
  };
  for await (const some of source) {
    for (const line of some) {
      if (line.length > ADMIN_LIMITS.lineLength) {
        throw fault(
          "TOO_LARGE",
          `Cannot export ${line.slice(0, 100)}…: it is too long for a line.`,
        );
      }
      text += `${line}\n`;
      lines++;
      if (text.length >= BATCH_LENGTH) yield take();
    }
  }
  return take();
}

/** One export. Its start is read at once, and the rest as it is asked for, while nothing changes. */
class Export {
  readonly #raw: RawRows;
  readonly #version: () => number;
  readonly #buffer: ExportBuffer;
  #unread: AsyncGenerator<Batch, Batch> | undefined;
  #versionRead = 0;
  #wasCrowded = false;

  constructor(core: Extension, raw: RawRows, version: () => number, buffer: ExportBuffer) {
    this.#raw = raw;
    this.#version = version;
    this.#buffer = buffer;
    this.#unread = batchesOf(linesOf(core, raw));
  }

  async start(): Promise<void> {
    this.#versionRead = this.#version();
    let size = await this.#readBatch();
    while (this.#unread && size <= ADMIN_LIMITS.snapshotBytes) {
      this.#wasCrowded = !this.#buffer.mayReadAhead;
      if (this.#wasCrowded) return;
      size += await this.#readBatch();
    }
  }

  async next(): Promise<Batch | null> {
    // There is no use in sending the start of an export that cannot be finished.
    this.#check();
    if (this.#buffer.isEmpty && this.#unread)
      await this.#raw.runExclusively(() => this.#readBatch());
    return this.#buffer.shift() ?? null;
  }

  end(reason: HyperError): void {
    this.#buffer.end(reason);
    this.#unread = undefined;
  }

  #check(): void {
    if (this.#buffer.ended) throw this.#buffer.ended;
    if (!this.#unread || this.#version() === this.#versionRead) return;
    const why = this.#wasCrowded
      ? "for which other exports left too little memory. Export fewer objects at a time"
      : `which is larger than ${ADMIN_LIMITS.snapshotBytes / 2 ** 20} MiB. Export it while it takes no writes`;
    throw fault("EXPORT_CHANGED", `The object was written to during its export, ${why}.`);
  }

  /** Resolves to its size. */
  async #readBatch(): Promise<number> {
    try {
      this.#check();
      if (!this.#unread) return 0;
      const { done, value: batch } = await this.#unread.next();
      if (batch.lines > 0) this.#buffer.push(batch);
      if (done) {
        this.#unread = undefined;
        this.#buffer.finishReading();
      }
      return batch.bytes.length;
    } catch (error) {
      // A generator that has thrown says that it is done, which must not pass for the end.
      this.end(error as HyperError);
      throw error;
    }
  }
}

/** Keeps the object awake for as long as the Worker holds it. */
class Batches extends RpcTarget implements RemoteBatches {
  readonly #export: Export;
  readonly #disposed: () => void;

  constructor(open: Export, disposed: () => void) {
    super();
    this.#export = open;
    this.#disposed = disposed;
  }

  next(): Promise<Answer<Batch | null>> {
    return answer(() => this.#export.next());
  }

  [Symbol.dispose](): void {
    this.#disposed();
  }
}

/** The open exports of one object. */
export class Exports {
  readonly #core: Extension;
  readonly #raw: RawRows;
  readonly #version: () => number;
  readonly #open = new Set<Export>();

  /** `version` grows with every write. */
  constructor(core: Extension, raw: RawRows, version: () => number) {
    this.#core = core;
    this.#raw = raw;
    this.#version = version;
  }

  async open(): Promise<RemoteBatches> {
    const { openExports } = ADMIN_LIMITS;
    const buffer = await ExportBuffer.reserve();
    const [oldest] = this.#open;
    if (oldest && this.#open.size >= openExports) {
      this.#open.delete(oldest);
      oldest.end(
        fault(
          "TOO_LARGE",
          `This export was ended for a newer one. An object has ${openExports} open.`,
        ),
      );
    }
    const started = new Export(this.#core, this.#raw, this.#version, buffer);
    this.#open.add(started);
    const forget = (): void => {
      this.#open.delete(started);
      started.end(fault("BAD_REQUEST", "This export is closed."));
    };
    try {
      await this.#raw.runExclusively(() => started.start());
    } catch (error) {
      forget();
      throw error;
    }
    return new Batches(started, forget);
  }
}
