import { fault, HyperError } from "../../error.js";
import { type Extras, type Step, stepsOf } from "../../protocol.js";
import { copy } from "../../values/kinds.js";
import { MessageOrder } from "./message-order.js";

// During a deploy a stub may reach an object that still runs the first release. That one knows
// neither the operation `method` nor `packed`, and refuses both without running anything.

/** Sends one message, and gives its result. */
type Exchange = (step: Step, extras: Extras) => Promise<unknown>;

/** Whether the first release would refuse this step, which `MethodFallback` must then send. */
export function namesMethod(step: Step): boolean {
  return step[0] === "method" || (step[0] === "batch" && stepsOf(step).some(namesMethod));
}

/** Sends a step that names a method, and sends it again as a plain `call` if it is refused. */
export class MethodFallback {
  readonly order: MessageOrder = new MessageOrder();
  readonly #exchange: Exchange;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
  }

  /** Sends any step, behind those that may yet have to be sent again. */
  send(given: Step, extras: Extras): Promise<unknown> {
    // It may leave later, and must have the arguments as they are now.
    const step = copy(given, { keepShared: true });
    return this.order.send(() =>
      namesMethod(step) ? this.#sendNamed(step, extras) : this.#exchange(step, extras),
    );
  }

  #sendNamed(step: Step, extras: Extras): Promise<unknown> {
    // The reply is boxed, since later messages wait only until the last try has left.
    const sent = this.#exchange(step, extras).then(
      (reply) => ({ reply }),
      // Not async: at older compatibility dates, a promise that starts out rejected counts as unhandled.
      (error) => {
        if (!isUnknownOperation(error, "method")) throw error;
        return this.#requireMethods(step, extras).then(() => ({
          reply: this.#exchange(asPlainCall(step), extras),
        }));
      },
    );
    this.order.holdUntil(sent, () => this.#exchange(["hello", "", []], {}));
    return sent.then(({ reply }) => reply);
  }

  /** Reading a method fails with `NOT_A_FIELD`, and reading a missing name with another code. */
  async #requireMethods(step: Step, { init }: Extras): Promise<void> {
    for (const [, name] of stepsOf(step).filter(namesMethod)) {
      await this.#exchange(["get", name, []], init ? { init } : {}).catch((error: HyperError) => {
        if (error.code !== "NOT_A_FIELD") throw error;
      });
    }
  }
}

function asPlainCall([op, key, args]: Step): Step {
  if (op === "batch") return [op, key, (args as Step[]).map(asPlainCall)];
  return [op === "method" ? "call" : op, key, args];
}

/** A clearer error, if `error` is the first release's refusal of an instance in the arguments. */
export function refusedInstance(error: unknown): HyperError | undefined {
  if (!isUnknownOperation(error, "packed")) return undefined;
  return fault(
    "UNKNOWN_CLASS",
    "Cannot send an instance: the object's hyper-durable is too old for registerClass.",
  );
}

function isUnknownOperation(error: unknown, op: string): boolean {
  const refusal = `Unknown operation ${op}: use "get", "set" or "call"`;
  return error instanceof HyperError && error.code === "BAD_REQUEST" && error.message === refusal;
}
