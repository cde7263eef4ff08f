import { HyperError } from "hyper-durable";
import { z } from "zod";

/** In cents, as all money here. */
export const PRICES = { duck: 450, soap: 199, towel: 1200 };
const SKUS = Object.keys(PRICES) as (keyof typeof PRICES)[];

export const cartId = z
  .string("A cart's id has 1 to 64 letters, digits, - or _")
  .regex(/^[\w-]{1,64}$/);
export const sku = z.enum(SKUS, `The shop sells ${SKUS.join(", ")}`);
export const quantity = z.int("A cart holds 1 to 99 of an item").min(1).max(99);
export const budget = z.int("A budget is 0 to 100000000 cents").min(0).max(100_000_000);
export const key = z.string("A checkout's key has 1 to 128 characters").min(1).max(128);
export const notice = z.object(
  { owner: z.string().max(256), cartId, message: z.string().min(1).max(1000) },
  "Send JSON with owner, cartId and message",
);

export function check<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => [...path, message].join(": "));
  throw new HyperError(problems.join(". "), { status: 400, code: "BAD_INPUT" });
}
