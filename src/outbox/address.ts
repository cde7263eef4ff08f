import { fault, messageOf } from "../error.js";
import type { Extension } from "../object/extension.js";
import { stubs } from "../values/kinds.js";

/** Where a message goes: a binding, and the name or else the id of an object in it. */
export interface Address {
  readonly binding: string;
  readonly name?: string;
  readonly id?: string;
}

export function namespaceOf({ object }: Extension, binding: string): DurableObjectNamespace {
  const env = Object(Reflect.get(object, "env"));
  const isNamespace = (name: string): boolean => typeof env[name]?.idFromName === "function";
  if (typeof binding === "string" && isNamespace(binding)) return env[binding];
  const known = Object.keys(env).filter(isNamespace).join(", ") || "none";
  const problem =
    typeof binding === "string"
      ? `No Durable Object binding is named "${binding}"`
      : "Give the name of a Durable Object binding, as a string";
  throw fault("BAD_CONFIG", `${problem}. This Worker has: ${known}.`);
}

export function idOf(namespace: DurableObjectNamespace, { name, id }: Address): DurableObjectId {
  return name === undefined ? namespace.idFromString(id as string) : namespace.idFromName(name);
}

/** Checks what the user gave. */
export function addressOf(
  owner: Extension,
  binding: string,
  to: string | DurableObjectId,
): Address {
  const namespace = namespaceOf(owner, binding);
  if (typeof to === "string" && to.isWellFormed()) return { binding, name: to };
  // A stub answers to any name, `equals` too.
  if (
    typeof to === "string" ||
    typeof to?.equals !== "function" ||
    stubs.has(to) ||
    "fetch" in to
  ) {
    const problem = `A receiver in ${binding} is a well-formed string or an id, and not a stub.`;
    throw fault("BAD_REQUEST", problem);
  }
  // The name lets the receiver know its own, but in a jurisdiction it means another object.
  if (to.name !== undefined && namespace.idFromName(to.name).equals(to)) {
    return { binding, name: to.name };
  }
  try {
    return { binding, id: namespace.idFromString(to.toString()).toString() };
  } catch (cause) {
    throw fault("BAD_REQUEST", `That id is not one of ${binding}: ${messageOf(cause)}`, { cause });
  }
}

/** The same text for every address of one object, so that its messages keep one order. */
export function receiverOf(owner: Extension, address: Address): string {
  try {
    return idOf(namespaceOf(owner, address.binding), address).toString();
  } catch {
    // A deploy has removed the binding. Each delivery fails with that, and the messages wait.
    return `${address.binding}/${address.name ?? address.id}`;
  }
}
