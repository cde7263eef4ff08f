import { hyper } from "hyper-durable";

export { Ledger, Show } from "ticket-classes";

export default {
  async fetch(request, env) {
    const { binding = "SHOW", once, method, args } = await request.json();
    const stub = hyper<any>(env[binding]).getByName("main");
    return Response.json(await (once ? stub.$once(once) : stub)[method](...args));
  },
};
