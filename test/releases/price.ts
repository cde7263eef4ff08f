export class Price {
  cents: unknown;
  constructor(cents) {
    this.cents = cents;
  }
}

/** Registers Price with one copy of the library, unless that is the first release's. */
export function registerPrice(library) {
  library.registerClass?.(Price, {
    name: "Price",
    encode: ({ cents }) => cents,
    decode: (cents) => new Price(cents),
  });
}

/** Instances in a small field, in a paged field, and as a value that is itself paged. */
export const priced = () => ({
  price: new Price(5n),
  prices: Array.from({ length: 24 }, (_, id) => ({ id, price: new Price(id) })),
  wide: new Price({ parts: Array.from({ length: 40 }, (_, at) => at), inner: new Price(1) }),
});
