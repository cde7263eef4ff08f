import { HyperError, hyper } from "hyper-durable";
import type { Env } from "./env.js";
import * as input from "./input.js";

/** What one shopper can do, by GraphQL or MCP. Each has ids of their own, and no way to another's. */
export function shopFor(env: Env, owner: string) {
  const cart = (id: string) =>
    hyper(env.CARTS).getByName(`${owner}/${input.check(input.cartId, id)}`);

  return {
    createCart: ({ cartId, budget }: { cartId: string; budget: number }) =>
      cart(cartId).$init({ budget }).read(),
    cart: ({ cartId }: { cartId: string }) => cart(cartId).read(),
    addItem: ({ cartId, sku, quantity }: Line) => cart(cartId).add(sku, quantity),
    updateItem: ({ cartId, sku, quantity }: Line) => cart(cartId).update(sku, quantity),
    removeItem: ({ cartId, sku }: Omit<Line, "quantity">) => cart(cartId).remove(sku),
    checkOut: ({ cartId, key }: { cartId: string; key: string }) =>
      cart(cartId).$once(input.check(input.key, key)).checkOut(),
  };
}

export type Shop = ReturnType<typeof shopFor>;

interface Line {
  cartId: string;
  sku: string;
  quantity: number;
}

/** The library's own messages are for programmers. */
const REWORDED = new Map([
  [
    "NOT_CREATED",
    { code: "NO_SUCH_CART", message: "You have no such cart. Call createCart first" },
  ],
  ["TOO_LARGE", { code: "SOCKET_FULL", message: "This socket is full. End a subscription first" }],
]);

/** What a shopper is told of a failure. One that is not theirs to mend goes to the log instead. */
export function explain(error: unknown): { code: string; message: string } {
  if (!(error instanceof HyperError) || (error.status ?? 500) >= 500) {
    console.error(error);
    return { code: "INTERNAL_SERVER_ERROR", message: "Something went wrong. Try again" };
  }
  return REWORDED.get(error.code) ?? { code: error.code, message: error.message };
}
