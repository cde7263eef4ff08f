const REFUSAL: PropertyDescriptor = {
  value(): never {
    throw new TypeError("A room's state cannot be changed. Change a copy, such as new Map(old).");
  },
};

/** By kind, the methods that change a value even after `Object.freeze`. */
const MUTATORS = new Map<unknown, string[]>([
  ["Object", []],
  ["Array", []],
  ["SparseArray", []],
  ["Map", namesIn(Map.prototype, /^(set|delete|clear|getOrInsert.*)$/)],
  ["Set", ["add", "delete", "clear"]],
  ["Date", namesIn(Date.prototype, /^set/)],
]);

function namesIn(prototype: object, pattern: RegExp): string[] {
  return Object.getOwnPropertyNames(prototype).filter((name) => pattern.test(name));
}

/**
 * Makes a value of the state throw when it is changed, if its kind allows. The methods are hidden
 * by properties that are not enumerable, so a Map is still a plain Map to compare, clone or send.
 */
export function freeze(kind: unknown, value: unknown): unknown {
  const mutators = MUTATORS.get(kind);
  if (!mutators) return value;
  for (const name of mutators) Object.defineProperty(value, name, REFUSAL);
  return Object.freeze(value);
}
