import { Fs } from "dofs";
import { HyperDurable, HyperError } from "hyper-durable";

/**
 * An upload is kept as a folder of parts of this size, and handled one part at a time. As one file
 * it could not be: dofs's `read` loads all of a file, and its `readFile` logs the contents.
 */
const PART = 1024 * 1024;

interface Upload {
  folder: string;
  size: number;
}

export class Project extends HyperDurable {
  files = new Map<string, Upload>();
  bytesIn = 0;
  bytesOut = 0;
  /** A service, not data. A #private field is never stored, and no caller can reach it. */
  #fs = new Fs(this.ctx, this.env, { chunkSize: PART });

  /** Deletes what a crash has left of an upload. */
  override onStart(): void {
    const keep = new Set([".", "..", ...Array.from(this.files.values(), (file) => file.folder)]);
    for (const folder of this.#fs.listDir("/")) if (!keep.has(folder)) this.#delete(folder);
  }

  /** Replaces the file only once all of `body` has arrived. Returns its size. */
  async upload(name: string, body: ReadableStream<Uint8Array>): Promise<number> {
    if (!/^\P{Cc}{1,255}$/u.test(name)) {
      const message = "A file's name has 1 to 255 characters, and no control character";
      throw new HyperError(message, { status: 400 });
    }
    const folder = crypto.randomUUID();
    const reader = body.getReader({ mode: "byob" });
    let size = 0;
    this.#fs.mkdir(folder);
    try {
      for (;;) {
        const { value } = await reader.readAtLeast(PART, new Uint8Array(PART));
        if (!value?.length) break;
        this.#fs.write(`${folder}/${size}`, value.slice().buffer, {});
        size += value.length;
        this.bytesIn += value.length;
      }
    } catch (error) {
      this.#delete(folder);
      throw error;
    }
    if (this.files.has(name)) this.remove(name);
    this.files.set(name, { folder, size });
    return size;
  }

  download(name: string): { size: number; body: ReadableStream<Uint8Array> } {
    const { folder, size } = this.#find(name);
    let offset = 0;
    const body = new ReadableStream<Uint8Array>({
      // This runs after the call has returned, and what it changes is stored all the same.
      pull: (controller) => {
        if (offset === size) return controller.close();
        const part = new Uint8Array(this.#fs.read(`${folder}/${offset}`, {}));
        offset += part.length;
        this.bytesOut += part.length;
        controller.enqueue(part);
      },
    });
    return { size, body };
  }

  remove(name: string): void {
    this.#delete(this.#find(name).folder);
    this.files.delete(name);
  }

  summary() {
    const files = Object.fromEntries(Array.from(this.files, ([name, { size }]) => [name, size]));
    const { spaceUsed } = this.#fs.getDeviceStats();
    return { files, spaceUsed, bytesIn: this.bytesIn, bytesOut: this.bytesOut };
  }

  #find(name: string): Upload {
    const file = this.files.get(name);
    if (!file) throw new HyperError(`There is no file named ${name}`, { status: 404 });
    return file;
  }

  #delete(folder: string): void {
    this.#fs.rmdir(folder, { recursive: true });
  }
}

export default {};
