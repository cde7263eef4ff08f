const list = (items) => `[${Array.from(items, literal).join(", ")}]`;

/** Escapes all but ASCII, since hashes and halves of surrogate pairs are not readable text. */
const quoted = (text) =>
  JSON.stringify(text).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

function properties(value, keys = Object.keys(value)) {
  const name = (key) =>
    key === "__proto__" ? '["__proto__"]' : /^[a-z]\w*$/i.test(key) ? key : quoted(key);
  const entries = keys.map((key) => `${name(key)}: ${literal(value[key])}`);
  return entries.length > 0 ? `{ ${entries.join(", ")} }` : "{}";
}

/**
 * JavaScript that builds this value again. It owes nothing to the library, and equal text means
 * equal kinds, key order, holes and signs of zero.
 */
export function literal(value): string {
  if (typeof value === "string") return quoted(value);
  if (typeof value === "bigint") return `${value}n`;
  if (Object.is(value, -0)) return "-0";
  if (Object(value) !== value) return String(value);

  const kind = Object.getPrototypeOf(value)?.constructor.name;
  if (kind === "Object") return properties(value);
  if (kind === "Array") {
    const keys = Object.keys(value);
    const dense = keys.length === value.length && keys.every((key, at) => key === `${at}`);
    return dense ? list(value) : `Object.assign(Array(${value.length}), ${properties(value)})`;
  }
  if (kind === "Map" || kind === "Set") return `new ${kind}(${list(value)})`;
  if (kind === "Price") return `new Price(${literal(value.cents)})`;
  if (kind === "Date") return `new Date(${value.getTime()})`;
  if (kind === "RegExp") return `new RegExp(${quoted(value.source)}, "${value.flags}")`;
  if (kind === "ArrayBuffer") return `${literal(new Uint8Array(value))}.buffer`;
  if (ArrayBuffer.isView(value)) {
    const { buffer, byteOffset, byteLength } = value;
    return kind === "DataView"
      ? `new DataView(${literal(buffer.slice(byteOffset, byteOffset + byteLength))})`
      : `new ${kind}(${list(value)})`;
  }
  if (value instanceof Error) {
    const cause = "cause" in value ? `, ${properties(value, ["cause"])}` : "";
    const error = `new ${kind}(${quoted(value.message)}${cause})`;
    return `Object.defineProperty(${error}, "stack", { value: ${literal(value.stack)} })`;
  }
  throw new Error(`An instance of ${kind} has no literal.`);
}

/** The literal of each field, so that a failure shows which one differs. */
export const literals = (fields) =>
  Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, literal(value)]));
