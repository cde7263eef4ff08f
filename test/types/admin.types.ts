import { HyperDurable, hyper } from "hyper-durable";
import { enableAdmin, exportObject, importObject, routeAdmin } from "hyper-durable/admin";
import { expectTypeOf } from "vitest";

interface Env {
  CART: DurableObjectNamespace<Cart>;
}

class Cart extends HyperDurable<Env> {
  id = 7;
  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    enableAdmin(this);
  }
}

declare const env: Env;
declare const request: Request;
const typed = hyper<Cart>(env.CART).getByName("a");
expectTypeOf(exportObject(typed)).toEqualTypeOf<Promise<ReadableStream<Uint8Array>>>();
importObject(env.CART.getByName("b"), await exportObject(typed), { replace: true });
// @ts-expect-error: a namespace is no object
exportObject(env.CART);
// @ts-expect-error: the export has to be awaited
importObject(typed, exportObject(typed));

routeAdmin(
  request,
  { carts: env.CART, typed: hyper<Cart>(env.CART) },
  {
    authorize(_request, { namespace, write }) {
      expectTypeOf(namespace).toEqualTypeOf<"carts" | "typed" | undefined>();
      return !write;
    },
  },
);
const carts = { carts: env.CART };
const authorize = () => true;
routeAdmin(request, carts, { authorize, directories: { carts: env.CART } });
routeAdmin(request, carts, { authorize, directories: { carts: { in: env.CART, name: ["a"] } } });
// @ts-expect-error: there is no such namespace
routeAdmin(request, carts, { authorize, directories: { shops: env.CART } });
// @ts-expect-error: authorize is required
routeAdmin(request, { carts: env.CART }, {});
