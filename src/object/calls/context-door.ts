import { messageOf } from "../../error.js";
import { THROWN_IN_BLOCK } from "../../protocol.js";
import { native, replaceMethods } from "../../storage/native.js";
import type { Failure } from "../commit/running.js";
import type { Parts } from "../parts.js";

/** Makes a call of each of the ways in which `ctx` runs user code. */
export function guardContext(host: Parts): void {
  const { ctx, lifecycle } = host;
  const platform = native(ctx);

  /** Rejects at once, with no commit, if the callback throws. That resets the object, as on a plain one. */
  const runBlocking = <T>(callback: () => Promise<T>): Promise<{ value: T } | Failure> =>
    new Promise((resolve, reset) => {
      const work = async (): Promise<T> => {
        try {
          return await callback();
        } catch (cause) {
          reset(new Error(messageOf(cause) + THROWN_IN_BLOCK, { cause }));
          return await new Promise(() => {});
        }
      };
      host.runOwn(work).then(
        (value) => resolve({ value }),
        (error) => resolve({ error }),
      );
    });

  replaceMethods(ctx, {
    waitUntil: (work: Promise<unknown>) => platform.waitUntil(host.runOwn(() => work)),

    async blockConcurrencyWhile(callback: () => Promise<unknown>) {
      const endOfStartUp = lifecycle.addCallback();
      const outcome = await platform.blockConcurrencyWhile(async () => {
        const given = lifecycle.broken ? { value: undefined } : await runBlocking(callback);
        if (!endOfStartUp) return given;
        // A constructor cannot catch the failure of its commit, so the calls of this wake get it.
        if ("error" in given) lifecycle.break(given.error);
        await endOfStartUp();
        return "error" in given ? { value: undefined } : given;
      });
      if ("error" in outcome) throw outcome.error;
      return outcome.value;
    },
  });
}
