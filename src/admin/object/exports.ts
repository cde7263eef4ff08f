import { RpcTarget } from "cloudflare:workers";
import { fault, type HyperError } from "../../error.js";
import type { RawRows } from "../../object/extension/rows.js";
import type { Extension } from "../../object/extension.js";
import { ADMIN_LIMITS } from "../limits.js";
import type { Answer, Batch, RemoteBatches } from "../protocol.js";
import { answer } from "./answer.js";
import { linesOf } from "./dump.js";

const BATCH_LENGTH = 1024 * 1024;

/** One export. Its start is read at once, and the rest as it is asked for, while nothing changes. */
class Export {
  readonly #core: Extension;
  readonly #raw: RawRows;
  readonly #version: () => number;
  readonly #ready: Batch[] = [];
  #lines: AsyncGenerator<string[]> | undefined;
  #versionRead = 0;
  #ended: HyperError | undefined;

  constructor(core: Extension, raw: RawRows, version: () => number) {
    this.#core = core;
    this.#raw = raw;
    this.#version = version;
  }

  start(): Promise<void> {
    this.#versionRead = this.#version();
    this.#lines = linesOf(this.#core, this.#raw);
    return this.#read(ADMIN_LIMITS.snapshotBytes);
  }

  async next(): Promise<Batch | null> {
    if (this.#ended) throw this.#ended;
    // There is no use in sending the start of an export that cannot be finished.
    this.#checkUnchanged();
    if (this.#ready.length === 0 && this.#lines)
      await this.#raw.runExclusively(() => this.#read(0));
    return this.#ready.shift() ?? null;
  }

  end(reason: HyperError): void {
    this.#ended ??= reason;
    this.#ready.length = 0;
  }

  #checkUnchanged(): void {
    if (!this.#lines || this.#version() === this.#versionRead) return;
    throw fault(
      "EXPORT_CHANGED",
      `The object was written to during its export, which is larger than ${ADMIN_LIMITS.snapshotBytes / 2 ** 20} MiB. Export it while it takes no writes.`,
    );
  }

  /** Reads batches until they hold more than `bytes`, or there are no more. */
  async #read(bytes: number): Promise<void> {
    try {
      for (let size = 0; size <= bytes && this.#lines; ) {
        this.#checkUnchanged();
        const batch = await this.#nextBatch(this.#lines);
        if (batch.lines > 0) this.#ready.push(batch);
        size += batch.bytes.length;
      }
    } catch (error) {
      // A generator that has thrown says that it is done, which must not pass for the end.
      this.end(error as HyperError);
      throw error;
    }
  }

  async #nextBatch(source: AsyncGenerator<string[]>): Promise<Batch> {
    let [text, lines] = ["", 0];
    while (text.length < BATCH_LENGTH && this.#lines) {
      const { done, value } = await source.next();
      if (done) this.#lines = undefined;
      for (const line of done ? [] : value) {
        if (line.length > ADMIN_LIMITS.lineLength) {
          throw fault(
            "TOO_LARGE",
            `Cannot export ${line.slice(0, 100)}…: it is too long for a line.`,
          );
        }
        text += `${line}\n`;
        lines++;
      }
    }
    return { bytes: new TextEncoder().encode(text), lines };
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
    const started = new Export(this.#core, this.#raw, this.#version);
    this.#open.add(started);
    const forget = (): void => void this.#open.delete(started);
    try {
      await this.#raw.runExclusively(() => started.start());
    } catch (error) {
      forget();
      throw error;
    }
    return new Batches(started, forget);
  }
}
