import { toHyperError } from "../error.js";
import { Checksum, type Trailer } from "./format/lines.js";
import { type AdminStub, opened, Remote } from "./remote.js";

/**
 * All that an object has stored at one moment, as JSON Lines. Its class must call `enableAdmin`. Its
 * facets are not in it. Past `ADMIN_LIMITS.snapshotBytes`, or what other exports in its isolate leave
 * of that, the stream fails if the object is written to before it has been read.
 *
 * An object can export itself from a job, through its own stub. A key of your own must hold what a
 * field can: a cycle fails with `UNSENDABLE`, and an object that stands in two places comes back as two.
 *
 * @example
 * return new Response(await exportObject(env.CART.getByName("ann")));
 */
export async function exportObject(stub: AdminStub): Promise<ReadableStream<Uint8Array>> {
  const batches = await new Remote(stub).askSurely("export", undefined);
  const release = (): void => (batches as unknown as Disposable)[Symbol.dispose]();
  const checksum = new Checksum();
  let lines = 0;
  let isCancelled = false;
  // The stream is made here, since one from the object would lose the message of its error.
  return new ReadableStream({
    type: "bytes",
    async pull(controller) {
      try {
        const batch = opened(await batches.next().then((answer) => answer));
        if (batch) await checksum.add(batch.bytes);
        const sha256 = batch ? "" : await checksum.hex();
        if (isCancelled) return;
        if (batch) {
          lines += batch.lines;
          controller.enqueue(batch.bytes);
          return;
        }
        const trailer: Trailer = { type: "end", lines, sha256 };
        controller.enqueue(new TextEncoder().encode(`${JSON.stringify(trailer)}\n`));
        controller.close();
        controller.byobRequest?.respond(0);
        release();
      } catch (error) {
        release();
        if (!isCancelled) throw toHyperError(error, "PLATFORM");
      }
    },
    cancel() {
      isCancelled = true;
      release();
    },
  }) as ReadableStream<Uint8Array>;
}
