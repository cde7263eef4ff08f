import { fault } from "../../error.js";
import { withDisposer } from "../calls/envelopes.js";
import { Generated } from "../calls/generators.js";

/**
 * A result that is an object, for a caller that takes no instance and no generator: the first
 * release's stub, which wants it in an envelope, or raw RPC, which wants it bare.
 */
export async function plainReply(result: object, key: string, boxed: boolean): Promise<unknown> {
  if (!(result instanceof Generated))
    return boxed ? withDisposer({ value: result }, result) : result;
  await result.close();
  throw fault("UNSENDABLE", `${key} is a generator, which only a typed stub can read.`);
}
