import type { Order } from "../order.ts";

// biome-ignore lint/suspicious/noExplicitAny: each library has its own idea of a stub
type Untyped = any;

export type Env = Record<string, Untyped>;

/** How a caller gets one library's stub for the object with this name. */
export type Connect = (env: Env, name: string) => Untyped;

/** A Worker that carries out orders, and answers with the sum of what the calls returned. */
export function driver(subjects: Record<string, Connect>) {
  return {
    async fetch(request: Request, env: Env): Promise<Response> {
      const order = (await request.json()) as Order;
      const { subject, objects, method, args, from = 0, count = 1 } = order;
      let sum = 0;
      try {
        for (const name of objects) {
          const stub = subjects[subject](env, name);
          for (let n = from; n < from + count; n++) sum += await stub[method](...(args ?? [n]));
        }
      } catch (error) {
        return new Response(`${subject}.${method}: ${error}`, { status: 500 });
      }
      return Response.json(sum);
    },
  };
}
