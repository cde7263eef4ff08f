import { fault, HyperError, messageOf } from "../error.js";
import { addKind, copy, type Kind, kindNamed, kindOfPrototype } from "./kinds.js";

/** How the instances of a class are stored and sent. */
export interface ClassCodec<T, Encoded> {
  /** Stands in stored data and on the wire, so never change it. */
  readonly name: string;
  /** Gives all of an instance's state, as anything that a field can hold. Equal states must give equal data. */
  encode(instance: T): Encoded;
  /** A client's input reaches this too, so check it as you would any other. */
  decode(encoded: Encoded): T;
}

/** Starts the name of a registered class's kind, which keeps it apart from the built-in ones. */
export const CLASS_PREFIX = "class:";

interface Registration {
  readonly kind: Kind;
  readonly className: string;
  codec: ClassCodec<unknown, unknown>;
}

const registered = new Map<string, Registration>();

/** Until a class is registered no value can hold an instance, and none is searched for one. */
export function anyRegistered(): boolean {
  return registered.size > 0;
}

/**
 * Lets a class's instances stand wherever plain data can: in fields, arguments, results, jobs and
 * live state. Call it when the module loads, on each side that will meet an instance.
 *
 * @example
 * registerClass(Decimal, { name: "Decimal", encode: (d) => d.toString(), decode: (text) => new Decimal(text) });
 */
export function registerClass<T extends object, Encoded>(
  Class: { readonly prototype: T; readonly name: string },
  codec: ClassCodec<T, Encoded>,
): void {
  const { name, encode, decode } = { ...codec };
  const prototype = Class?.prototype;
  const isWhole = typeof encode === "function" && typeof decode === "function";
  if (!prototype || !isWhole || typeof name !== "string" || !name) {
    throw fault("BAD_CONFIG", "Write registerClass(Class, { name, encode, decode }).");
  }
  const known = registered.get(name);
  // A hot reload makes a new class with the old name.
  if (known && known.className !== Class.name) {
    const message = `Cannot register ${Class.name} as "${name}": ${known.className} has that name.`;
    throw fault("BAD_CONFIG", message);
  }
  const kind = kindOfPrototype(prototype);
  if (kind && kind !== known?.kind) {
    const message = `Cannot register ${Class.name} as "${name}": it is already stored as ${kind.name}.`;
    throw fault("BAD_CONFIG", message);
  }
  const registration = known ?? { kind: classKind(name), className: Class.name, codec };
  registration.codec = codec;
  registered.set(name, registration);
  addKind(prototype, registration.kind);
}

/** Both ways it copies, so that no snapshot shares an object with an instance. */
function classKind(name: string): Kind {
  const codec = (): Registration["codec"] => (registered.get(name) as Registration).codec;
  return {
    name: CLASS_PREFIX + name,
    isClass: true,
    items(instance) {
      const encoded = codec().encode(instance);
      if (encoded === instance) throw new TypeError(`the encode of ${name} returned its argument`);
      return [copy(encoded)];
    },
    build([encoded]) {
      try {
        return codec().decode(copy(encoded));
      } catch (cause) {
        throw fault("UNKNOWN_CLASS", `the decode of ${name} threw: ${messageOf(cause)}`, { cause });
      }
    },
  };
}

/** The kind of this name. Throws, with a message to follow a colon, if there is none. */
export function requireKind(name: string): Kind {
  const kind = registered.get(name.slice(CLASS_PREFIX.length))?.kind;
  if (kind?.name === name) return kind;
  if (name.startsWith(CLASS_PREFIX)) {
    const missing = name.slice(CLASS_PREFIX.length);
    throw fault(
      "UNKNOWN_CLASS",
      `it has an instance of "${missing}". Call registerClass for that here too`,
    );
  }
  const builtIn = kindNamed(name);
  if (builtIn) return builtIn;
  throw new TypeError("a value is of no known kind");
}

export function isClassError(error: unknown): error is HyperError {
  return error instanceof HyperError && error.code === "UNKNOWN_CLASS";
}

/** Runs `work`, and starts the message of an error about a class with `what`. */
export function decoding<T>(what: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!isClassError(error)) throw error;
    throw fault("UNKNOWN_CLASS", `${what}: ${error.message}.`, { cause: error.cause });
  }
}
