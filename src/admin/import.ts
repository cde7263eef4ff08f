import { checkInteger, fault, type HyperError, messageOf } from "../error.js";
import { readFile } from "./format/reader.js";
import { IMPORTED, type Overdue, UNLOCKING } from "./protocol.js";
import { type AdminStub, Remote } from "./remote.js";

export interface ImportOptions {
  /**
   * Deletes the data that the object has. Without it, an object that has any is refused with
   * `HAS_DATA`. What `onStart` stored at an earlier wake is data, so an object that was only looked at
   * may need this. Connections, a room's name, messages and senders are not data.
   */
  replace?: boolean;
  /**
   * What happens to the file's jobs, and its alarm, if their time has passed. By default they run at
   * once. A job that repeats and is dropped goes on with its next time. This covers jobs that were
   * running, stalled or waiting for a retry, but not those that gave up, nor messages. A `set` in
   * `onStart` can put a postponed job off further, and never brings it forward.
   */
  overdueJobs?: "run" | "drop" | "postpone";
  /** With `"postpone"`: how long after the import they run. A day by default, and at most ten years. */
  postponeMs?: number;
}

const DAY_MS = 24 * 60 * 60 * 1000;

/** How much goes to the object in one call. */
const CALL_BYTES = 2 * 1024 * 1024;

/**
 * Gives an object the data of an export, all or nothing, and migrates it. The object then restarts,
 * so that nothing in memory is left from before. A typed stub goes on working; get a raw one anew.
 *
 * The file's waiting messages are added to the object's own, so one that was dropped since the export
 * is back, and the class needs an Outbox. Under another name they still count as the original's, and
 * the file's senders are left out. A Listing lists the object anew, and facets stay as they are.
 *
 * It writes each row once, deletes each old one, and stages about 250 rows for each MiB. Of two imports
 * into one object the later wins, and the earlier fails with `ROLLED_BACK`. An SQL cursor that was left
 * open costs one more restart, which fails the import through a raw stub; the next one works.
 *
 * @example
 * await importObject(carts.getByName("copy"), await exportObject(carts.getByName("ann")));
 */
export async function importObject(
  stub: AdminStub,
  file: ReadableStream | Blob | Uint8Array | ArrayBuffer | string,
  options: ImportOptions = {},
): Promise<void> {
  const remote = new Remote(stub);
  const overdue = overdueOf(options);
  const id = crypto.randomUUID();
  let waiting: Uint8Array[] = [];
  let size = 0;
  const stage = async (): Promise<void> => {
    const bytes = new Uint8Array(await new Blob(waiting).arrayBuffer());
    [waiting, size] = [[], 0];
    await remote.ask("stage", { id, bytes });
  };
  let hasBegun = false;
  try {
    await readFile(streamOf(file), {
      async header(header) {
        await remote.askSurely("beginImport", { id, header, replace: options.replace === true });
        hasBegun = true;
      },
      async lines(bytes) {
        waiting.push(bytes);
        size += bytes.length;
        if (size >= CALL_BYTES) await stage();
      },
    });
    await stage();
  } catch (error) {
    // If this fails too, the object deletes its staging by itself.
    if (hasBegun) await remote.ask("cancelImport", { id }).catch(() => {});
    throw error;
  }
  await finish(remote, id, overdue);
}

function overdueOf({ overdueJobs = "run", postponeMs }: ImportOptions): Overdue | undefined {
  if (overdueJobs === "postpone") {
    checkInteger("importObject's postponeMs", postponeMs ?? DAY_MS, 1, 3650 * DAY_MS);
    return { postponeMs: postponeMs ?? DAY_MS };
  }
  if (overdueJobs !== "run" && overdueJobs !== "drop") {
    throw fault("BAD_CONFIG", 'overdueJobs must be "run", "drop" or "postpone".');
  }
  if (postponeMs !== undefined) {
    throw fault("BAD_CONFIG", 'postponeMs needs overdueJobs: "postpone".');
  }
  return overdueJobs === "drop" ? {} : undefined;
}

function streamOf(file: Parameters<typeof importObject>[1]): ReadableStream {
  if (file instanceof ReadableStream) return file;
  const isWhole = [Blob, Uint8Array, ArrayBuffer].some((Type) => file instanceof Type);
  if (isWhole || typeof file === "string") return new Blob([file]).stream();
  throw fault(
    "BAD_REQUEST",
    "importObject takes a stream, bytes or text. Await exportObject first.",
  );
}

async function finish(remote: Remote, id: string, overdue: Overdue | undefined): Promise<void> {
  const ask = (): Promise<void> =>
    overdue
      ? remote.ask("finishImportWithout", { id, overdue })
      : remote.ask("finishImport", { id });
  const attempt = (): Promise<HyperError | undefined> =>
    ask().then(
      () => undefined,
      (error) => error,
    );
  let cause = await attempt();
  if (cause?.message.includes(UNLOCKING)) cause = await attempt();
  if (cause?.message.endsWith("too old for finishImportWithout.")) {
    await remote.ask("cancelImport", { id }).catch(() => {});
    throw fault(
      "BAD_CONFIG",
      "The import changed nothing: the object's hyper-durable is too old to drop or postpone overdue jobs. Upgrade it, or let them run.",
    );
  }
  if (cause && cause.code !== "PLATFORM") throw cause;
  // This also wakes it, so that `onStart` has run on the new data.
  const isDone = await remote.askSurely("wasImported", { id }).catch(() => undefined);
  if (isDone || messageOf(cause).includes(IMPORTED + id)) return;
  if (isDone === false) await remote.ask("cancelImport", { id }).catch(() => {});
  throw isDone === false
    ? fault("PLATFORM", `The import was cut off, and changed nothing: ${messageOf(cause)}`, {
        cause,
      })
    : fault("OUTCOME_UNKNOWN", "The import was cut off. The object has all of it, or none.", {
        cause,
      });
}
