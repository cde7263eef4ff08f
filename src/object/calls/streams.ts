import { requireSendableChunk } from "../../values/sendable.js";

/** The call that stands for a stream, from when a method returns it until it ends. */
export interface StreamCall {
  /** The stream's own code is running. */
  markRunning(): void;
  /** Resolves when the changes so far are durable, and rejects if any were lost. */
  commit(): Promise<void>;
  /** Follows what a value that it gives may run later. */
  handOut(value: unknown): unknown;
  /** The last `commit`. */
  end(): Promise<void>;
}

/** The platform's default reader gives 4 KiB at a time, which makes following several times slower. */
const READ_BYTES = 64 * 1024;

/** What the platform tells of a stream only through the symbols that its inspector reads. */
function inspect(stream: ReadableStream, name: "length" | "supportsBYOB"): unknown {
  const symbols = Object.getOwnPropertySymbols(ReadableStream.prototype);
  const key = symbols.find(({ description }) => description === name);
  return key && Reflect.get(stream, key);
}

/** Whether this is a stream whose chunks can be anything, and not only bytes. */
export function isValueStream(value: object): boolean {
  return value instanceof ReadableStream && inspect(value, "supportsBYOB") !== true;
}

const writtenByCode = new WeakSet<object>();

/**
 * The readable side of a FixedLengthStream looks just like a body of text or from R2, which need no
 * following. So it is marked as it is taken. Only the constructor of an object calls this.
 */
export function markFixedLengthStreams(): void {
  const { prototype } = FixedLengthStream;
  if (Object.hasOwn(prototype, "readable")) return;
  const inherited = Object.getPrototypeOf(prototype);
  Object.defineProperty(prototype, "readable", {
    configurable: true,
    get() {
      const readable = Reflect.get(inherited, "readable", this);
      writtenByCode.add(readable);
      return readable;
    },
  });
}

/** Whether user code may run to fill the stream. Text, bytes and stored files have a length. */
export function mayRunCode(stream: ReadableStream): boolean {
  if (stream.locked) return false;
  const isStored = inspect(stream, "length") !== undefined && !isValueStream(stream);
  return !isStored || writtenByCode.has(stream);
}

/**
 * The same chunks, with the same length and back pressure, and a commit before the reader learns
 * that they have ended. A pump into a native stream would be a little quicker, but does not learn
 * of a cancel until its next write.
 */
export function followReadable(
  source: ReadableStream,
  call: StreamCall,
  isForRpc = false,
): ReadableStream {
  const length = inspect(source, "length") as bigint | undefined;
  const isBytes = !isValueStream(source);
  let left = length === undefined ? Infinity : Number(length);
  let reader: ReadableStreamDefaultReader | ReadableStreamBYOBReader | undefined;
  let isCancelled = false;

  const read = (): Promise<ReadableStreamReadResult> => {
    reader ??= isBytes ? source.getReader({ mode: "byob" }) : source.getReader();
    const view = isBytes ? new Uint8Array(Math.min(READ_BYTES, Math.max(left, 1))) : undefined;
    return reader.read(view as Uint8Array);
  };

  const underlying = {
    ...(isBytes && { type: "bytes" }),
    ...(length !== undefined && { expectedLength: length }),
    async pull(controller: ReadableByteStreamController): Promise<void> {
      call.markRunning();
      let chunk: ReadableStreamReadResult;
      try {
        chunk = await read();
        if (isForRpc && !chunk.done) requireSendableChunk(chunk.value);
        left -= chunk.value?.byteLength ?? 0;
        // With a known length the reader is done at the last byte, and waits for no close.
        if (!chunk.done && left <= 0) await commitLastByte(read(), call);
      } catch (error) {
        await reader?.cancel(error).catch(() => {});
        await call.end();
        throw error;
      }
      call.markRunning();
      if (chunk.done) await call.end();
      if (isCancelled) return;
      if (!chunk.done) controller.enqueue(chunk.value);
      if (!chunk.done && left > 0) return;
      controller.close();
      controller.byobRequest?.respond(0);
    },
    async cancel(reason: unknown): Promise<void> {
      isCancelled = true;
      call.markRunning();
      try {
        await (reader ?? source).cancel(reason);
      } finally {
        // A writer hears of the cancel a turn later, and may have something to note.
        await call.commit().catch(() => {});
        await call.end();
      }
    },
  };
  return new ReadableStream(underlying as UnderlyingSource, { highWaterMark: 0 });
}

/**
 * After the last byte: lets the writer carry on from its last write, and commits. It may never
 * close, so its end is not waited for, and has a commit of its own.
 */
async function commitLastByte(end: Promise<unknown>, call: StreamCall): Promise<void> {
  end.finally(() => call.end()).catch(() => {});
  // The first waits for I/O, during which the writer's last write resolves.
  await call.commit();
  await call.commit();
}

/** The same sink, with a commit before the writer learns that it has closed or failed. */
export function followWritable(sink: WritableStream, call: StreamCall): WritableStream {
  const pass = async (isLast: boolean, use: (to: WritableStreamDefaultWriter) => Promise<void>) => {
    // The object's own code may use the sink itself between writes.
    const writer = sink.getWriter();
    call.markRunning();
    try {
      await use(writer);
    } catch (error) {
      await call.end();
      throw error;
    } finally {
      writer.releaseLock();
    }
    call.markRunning();
    if (isLast) await call.end();
  };
  return new WritableStream({
    write: (chunk) => pass(false, (to) => to.write(chunk)),
    close: () => pass(true, (to) => to.close()),
    abort: (reason) => pass(true, (to) => to.abort(reason)),
  });
}
