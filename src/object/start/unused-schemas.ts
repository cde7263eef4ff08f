import { isSchema } from "../../schemas/standard.js";

type Offers = (method: string) => unknown;

const offers = new WeakMap<object, Offers[]>();
const warned = new WeakSet<object>();

/** Notes which methods of the object a room or HTTP routes offer, and so check by their schemas. */
export function offerMethods(object: object, isOffered: Offers): void {
  offers.set(object, [...(offers.get(object) ?? []), isOffered]);
}

/**
 * Warns, once for each class, of entries of `options.schemas` that check nothing. It is no error,
 * since a base class may hold schemas for its subclasses, and routes may be added after start-up.
 */
export function warnOfUnusedSchemas(object: object, className: string, schemas: object): void {
  if (warned.has(object.constructor)) return;
  warned.add(object.constructor);
  for (const [name, schema] of Object.entries(schemas)) {
    const label = `${className}.options.schemas.${name}`;
    if (!isSchema(schema)) {
      console.warn(`${label} is not a Standard Schema. No call is checked by it.`);
    } else if (!offers.get(object)?.some((isOffered) => isOffered(name))) {
      console.warn(
        `${label} names no method that a room's callable or addHttpRoutes offers. No call is checked by it: check the name and those lists.`,
      );
    }
  }
}
