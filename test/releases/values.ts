const ERRORS = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float16Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

const upTo = (length) => Array.from({ length }, (_, at) => at);

/** A real stack would put a machine's paths in the fixture. */
const errorOf = (Type, message, options?) =>
  Object.defineProperty(new Type(message, options), "stack", { value: "a stack" });

/** A value of each binary kind, of this many bytes. */
function binaries(bytes) {
  const buffer = () => Uint8Array.from(upTo(bytes)).buffer;
  const views = VIEWS.map((View: any) => {
    const numbers = upTo(bytes / View.BYTES_PER_ELEMENT).map((at) => (at % 9) + 1);
    return [`a${View.name}`, View.from(numbers, View.name.startsWith("Big") ? BigInt : Number)];
  });
  return { buffer: buffer(), view: new DataView(buffer()), ...Object.fromEntries(views) };
}

/** Every kind of value that a client can send as an argument. */
export const sendable = () => ({
  nothing: undefined,
  empty: null,
  flags: [true, false],
  numbers: [0, -0, 1.5, 2 ** 53, Number.NaN, Infinity, -Infinity],
  texts: ["", "héllo 🦆", "\ud83e", "\0"],
  big: -(2n ** 70n),
  ordered: { z: 1, a: { deep: [undefined] }, "": 2 },
  map: new Map<unknown, unknown>([
    ["z", 1],
    [{ key: 1 }, new Set([2n])],
  ]),
  set: new Set(["z", 1, null]),
  dates: [new Date(1e12), new Date(Number.NaN)],
  ...binaries(16),
});

/** Every kind of storable value, by the name of its field. */
export const small = () => ({
  ...sendable(),
  sparse: Object.assign([1, , 3], { named: true }),
  proto: JSON.parse('{ "__proto__": 1 }'),
  pattern: /d(u+)ck/giu,
  lookalike: { "__hyper:kind": "Array", id: 0, parts: [1] },
  caused: errorOf(Error, "outer", { cause: errorOf(TypeError, "inner") }),
  ...Object.fromEntries(ERRORS.map((Type) => [`a${Type.name}`, errorOf(Type, "oops")])),
});

/** The smallest size of a page that the library takes. */
export const PAGE_BYTES = 128;

/** A value of each kind that is too large for such a page. */
export function large() {
  const text = "a🦆".repeat(12).padEnd(140, "quack ");
  const pairs = upTo(10).map((at) => [`k${9 - at}`, at] as const);
  return {
    list: upTo(24),
    sparse: Object.assign(upTo(10), { 14: "last", named: true }),
    dictionary: Object.fromEntries(pairs),
    map: new Map(pairs),
    set: new Set(upTo(24).reverse()),
    text,
    big: -(7n ** 400n),
    pattern: new RegExp("duck|".repeat(28), "gi"),
    nested: { before: 1, rows: [upTo(24), { at: new Date(5), text }], after: undefined },
    ...binaries(136),
    ...Object.fromEntries(
      ERRORS.map((Type) => [`a${Type.name}`, errorOf(Type, "oops ".repeat(12), { cause: 1 })]),
    ),
  };
}
