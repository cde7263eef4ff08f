import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { createClient } from "graphql-ws";
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { startScript } from "../support/wrangler.js";

const patiently = { timeout: 60_000, interval: 10 };
const CART = "{ budget version total items { sku quantity } orders { number total } }";

let server: Awaited<ReturnType<typeof startScript>>;
beforeAll(async () => {
  server = await startScript("start:cart");
});
afterAll(() => server.dispose());

const clients = [];
afterEach(() => Promise.all(clients.splice(0).map((client) => client.dispose())));

function post(path, token, body, url = server.url) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  return fetch(url + path, { method: "POST", headers, body: JSON.stringify(body) });
}

/** The value of a request's one field, or its error. */
async function ask(query, { as = "ann", url = server.url } = {}) {
  const { data, errors }: any = await (await post("/graphql", `demo-${as}`, { query }, url)).json();
  if (!errors) return Object.values<any>(data)[0];
  return { code: errors[0].extensions?.code, message: errors[0].message };
}

async function newCart({ budget = 10_000, id = crypto.randomUUID(), ...where }: any = {}) {
  const change = (name, args, fields = CART) =>
    ask(`mutation { ${name}(cartId: "${id}", ${args}) ${fields} }`, where);
  await change("createCart", `budget: ${budget}`);
  return {
    id,
    change,
    read: () => ask(`{ cart(cartId: "${id}") ${CART} }`, where),
    add: (sku, quantity = 1) => change("addItem", `sku: "${sku}", quantity: ${quantity}`),
    checkOut: (key) => change("checkOut", `key: "${key}"`, "{ number total items { sku } }"),
  };
}

async function notify(cartId, message, url = server.url) {
  const response = await post("/publish", "demo-publisher", { owner: "ann", cartId, message }, url);
  return ((await response.json()) as any).sent;
}

function connect({ token = "demo-ann", url = server.url, ...options }: any = {}) {
  const client = createClient({
    url: `${url.replace("http", "ws")}/graphql`,
    connectionParams: { token },
    retryAttempts: 0,
    ...options,
  });
  clients.push(client);
  return client;
}

const first = async (client, query) => (await client.iterate({ query }).next()).value;

/** Resolves once the room has the subscription, since it has answered the query that follows. */
async function watch(client, id, fields = "kind message cart { total }") {
  const events = [];
  const stop = client.subscribe(
    {
      query: `subscription ($id: ID!) { e: cartChanged(cartId: $id) { ${fields} } }`,
      variables: { id },
    },
    {
      next: ({ data, errors }) => events.push(errors ?? data.e),
      error: (error) => events.push(error),
      complete() {},
    },
  );
  await first(client, "{ __typename }");
  const saw = (...expected) => expect.poll(() => events, patiently).toEqual(expected);
  return { stop, saw };
}

const changed = (kind, total) => ({ kind, message: null, cart: { total } });
const notice = (message) => ({ kind: "NOTICE", message, cart: null });

describe("GraphQL", () => {
  it("adds, updates and removes items, and creates a cart only once", async () => {
    const cart = await newCart();
    await cart.add("duck");
    await cart.add("soap");
    await cart.add("towel");
    expect((await cart.add("duck", 2)).items[0]).toEqual({ sku: "duck", quantity: 3 });
    await cart.change("updateItem", 'sku: "soap", quantity: 2');
    await cart.change("removeItem", 'sku: "towel"');
    expect(await cart.change("createCart", "budget: 5")).toEqual({
      budget: 10_000,
      version: 6,
      total: 3 * 450 + 2 * 199,
      items: [
        { sku: "duck", quantity: 3 },
        { sku: "soap", quantity: 2 },
      ],
      orders: [],
    });
  });

  it("makes one order of a checkout that is repeated, at once or after a kill", async () => {
    const cart = await newCart();
    await cart.add("duck", 2);
    const order = { number: 1, total: 900, items: [{ sku: "duck" }] };
    expect(await Promise.all([1, 2, 3].map(() => cart.checkOut("a")))).toEqual([
      order,
      order,
      order,
    ]);
    const before = await cart.add("soap");
    expect(before).toMatchObject({ budget: 9100, total: 199, orders: [{ number: 1 }] });

    await server.kill();
    await server.start();
    expect(await cart.checkOut("a")).toEqual(order);
    expect(await cart.read()).toEqual(before);
    expect(await cart.checkOut("b")).toMatchObject({ number: 2, total: 199 });
    expect((await cart.read()).orders.map(({ number }) => number)).toEqual([2, 1]);
  });

  it("takes back the rows, the fields and the event of a checkout that fails", async () => {
    const cart = await newCart({ budget: 1000 });
    const { saw } = await watch(connect(), cart.id);
    const before = await cart.add("duck", 3);
    expect(await cart.checkOut("a")).toEqual({
      code: "OVER_BUDGET",
      message: expect.stringContaining("350 cents over budget"),
    });
    expect(await cart.read()).toEqual(before);
    await saw(changed("ADDED", 1350));
    await cart.change("updateItem", 'sku: "duck", quantity: 2');
    expect(await cart.checkOut("b")).toMatchObject({ number: 1, total: 900 });
    await saw(changed("ADDED", 1350), changed("UPDATED", 900), changed("CHECKED_OUT", 0));
  });

  it.each([
    ["addItem", 'sku: "goose"', "BAD_INPUT", "The shop sells duck, soap, towel"],
    ["addItem", 'sku: "constructor"', "BAD_INPUT", "The shop sells"],
    ["addItem", 'sku: "duck", quantity: -1', "BAD_INPUT", "1 to 99"],
    ["addItem", 'sku: "duck", quantity: 98', "BAD_INPUT", "1 to 99"],
    ["addItem", 'sku: "duck", quantity: 1.5', "GRAPHQL_VALIDATION_FAILED", "non-integer"],
    ["updateItem", 'sku: "duck", quantity: 0', "BAD_INPUT", "1 to 99"],
    ["updateItem", 'sku: "soap", quantity: 1', "NO_SUCH_ITEM", "not in the cart"],
    ["removeItem", `sku: "' or 1 = 1 --"`, "NO_SUCH_ITEM", "not in the cart"],
    ["checkOut", 'key: ""', "BAD_INPUT", "1 to 128 characters"],
  ])("refuses %s(%s), says why and changes nothing", async (name, args, code, why) => {
    const cart = await newCart();
    const before = await cart.add("duck", 2);
    const message = expect.stringContaining(why);
    expect(await cart.change(name, args, "{ total }")).toEqual({ code, message });
    expect(await cart.read()).toEqual(before);
  });

  it("refuses an empty checkout, a bad id, and a cart that was not created", async () => {
    expect((await (await newCart()).checkOut("a")).code).toBe("EMPTY");
    expect((await ask('{ cart(cartId: "a/b") { id } }')).message).toMatch(/^A cart's id has/);
    const refused = await newCart({ budget: -1 });
    expect(await refused.read()).toEqual({
      code: "NO_SUCH_CART",
      message: expect.stringContaining("Call createCart first"),
    });
    expect((await refused.change("createCart", "budget: -1")).message).toMatch(/^A budget is/);
    expect((await refused.change("createCart", "budget: 7")).budget).toBe(7);
  });

  it("keeps one shopper from another's cart", async () => {
    const { id } = await newCart();
    const query = `{ cart(cartId: "${id}") { id } }`;
    expect((await ask(query, { as: "bob" })).code).toBe("NO_SUCH_CART");
    expect((await ask(query, { as: "eve" })).message).toMatch(/a shopper's token/);
  });
});

describe("subscriptions", () => {
  it("get the events of their own cart, in order, with the fields that each asked for", async () => {
    const [cart, other] = [await newCart(), await newCart()];
    const client = connect();
    const whole = await watch(client, cart.id);
    const brief = await watch(client, cart.id, "cart { version }");
    const elsewhere = await watch(client, other.id);
    const bobs = await watch(connect({ token: "demo-bob" }), cart.id);

    await cart.add("duck");
    await cart.change("removeItem", 'sku: "duck"');
    await whole.saw(changed("ADDED", 450), changed("REMOVED", 0));
    await brief.saw({ cart: { version: 1 } }, { cart: { version: 2 } });
    await other.add("soap");
    await elsewhere.saw(changed("ADDED", 199));
    await (await newCart({ id: cart.id, as: "bob" })).add("towel");
    await bobs.saw(changed("ADDED", 1200));

    brief.stop();
    await expect.poll(() => notify(cart.id, "Anyone?"), patiently).toBe(1);
  });

  it("get what the publisher posts, and nobody else can post", async () => {
    const { saw } = await watch(connect(), "sale");
    const body = { owner: "ann", cartId: "sale", message: "Forged" };
    for (const token of ["", "demo-ann", "demo-publishes"]) {
      expect((await post("/publish", token, body)).status).toBe(401);
    }
    for (const [bad, why] of [
      [undefined, "Send JSON with owner, cartId and message"],
      [{ ...body, cartId: 7 }, "cartId: A cart's id has"],
      [{ ...body, message: "x".repeat(1001) }, "message: Too big"],
    ] as const) {
      const response = await post("/publish", "demo-publisher", bad);
      expect([response.status, await response.text()]).toEqual([400, expect.stringContaining(why)]);
    }
    expect(await notify("sale", '"Half" <price>')).toBe(1);
    await saw(notice('"Half" <price>'));
  });

  it.each([null, "demo-eve", "demo-publisher", { length: 8 }])(
    "are refused for the token %j",
    async (token) => {
      await expect(watch(connect({ token }), "any")).rejects.toMatchObject({ code: 4403 });
    },
  );

  it.each([
    ["subscription {", "Syntax Error"],
    ["query A { __typename } query B { __typename }", "operationName must name"],
    ['subscription { cartChanged(cartId: "a") { owner } }', 'Cannot query field "owner"'],
    ['subscription { cartChanged(cartId: "a/b") { kind } }', "A cart's id has"],
    ["subscription ($id: ID!) { cartChanged(cartId: $id) { kind } }", "$id"],
  ])("answer %s with an error, on a socket that stays open", async (query, why) => {
    const client = connect();
    const { saw } = await watch(client, "open");
    await expect(first(client, query)).rejects.toMatchObject([
      { message: expect.stringContaining(why) },
    ]);
    await notify("open", "Still here");
    await saw(notice("Still here"));
  });

  it("are refused past what a socket holds, and over HTTP", async () => {
    const client = connect();
    const query = `subscription { cartChanged(cartId: "full") { kind } } # ${"x".repeat(9000)}`;
    client.iterate({ query });
    await expect(first(client, query)).rejects.toMatchObject([
      { extensions: { code: "SOCKET_FULL" } },
    ]);
    expect(await notify("full", "Hello")).toBe(1);
    const overHttp = await post("/graphql", "demo-ann", { query });
    expect(await overHttp.text()).toContain("Subscribe over a WebSocket");
  });

  it("share their socket with queries and mutations", async () => {
    const { id } = await newCart();
    const client = connect();
    const add = (sku) =>
      first(client, `mutation { addItem(cartId: "${id}", sku: "${sku}") { total } }`);
    expect(await add("duck")).toEqual({ data: { addItem: { total: 450 } } });
    expect((await add("goose")).errors).toMatchObject([{ extensions: { code: "BAD_INPUT" } }]);
  });

  const INIT = { type: "connection_init", payload: { token: "demo-ann" } };
  const query = 'subscription { cartChanged(cartId: "raw") { kind } }';
  const SUBSCRIBE = { type: "subscribe", id: "1", payload: { query } };
  it.each([
    [4400, [INIT, { type: "hello" }]],
    [4401, [SUBSCRIBE]],
    [4408, [{ type: "ping", payload: {} }]],
    [4409, [INIT, SUBSCRIBE, SUBSCRIBE]],
    [4429, [INIT, INIT]],
  ])("close with the protocol's code %i", async (code, messages) => {
    const socket = new WebSocket(`${server.url}/graphql`, "graphql-transport-ws");
    await once(socket, "open");
    for (const message of messages) socket.send(JSON.stringify(message));
    expect((await once(socket, "close"))[0].code).toBe(code);
  });

  it("spread over the pool, and stay alive while every room hibernates", async () => {
    const { url, dispose } = await startWorkerd({
      main: "test/e2e/cart-worker.ts",
      objects: { CARTS: "Cart", FEEDS: "Feed" },
    });
    onTestFinished(dispose);
    const rooms = async (): Promise<any[]> => (await fetch(`${url}/rooms`)).json() as any;
    const cart = await newCart({ url });
    const watchers = [];
    let pongs = 0;
    const on = { pong: (received) => received && pongs++ };
    let before = await rooms();
    while (before.some((room) => room.sockets === 0) && watchers.length < 100) {
      watchers.push(await watch(connect({ url, keepAlive: 1000, on }), cart.id));
      before = await rooms();
    }
    expect(before.map((room) => room.sockets)).not.toContain(0);

    // The runtime evicts an object that has been idle for 10 s, and asking ends the idleness.
    do await sleep(12_000);
    while ((await rooms()).some((room, shard) => room.wake === before[shard].wake));

    expect(pongs).toBeGreaterThan(0);
    expect(await notify(cart.id, "Good morning", url)).toBe(watchers.length);
    await cart.add("duck");
    for (const { saw } of watchers) await saw(notice("Good morning"), changed("ADDED", 450));
    // The socket is still Ann's.
    const again = await watch(clients[0], cart.id);
    await cart.add("duck");
    await again.saw(changed("ADDED", 900));
  });
});

describe("MCP", () => {
  async function connectMcp(token) {
    const client = new Client({ name: "test", version: "1.0.0" });
    const requestInit = { headers: { Authorization: `Bearer ${token}` } };
    onTestFinished(() => client.close());
    await client.connect(
      new StreamableHTTPClientTransport(new URL("/mcp", server.url), { requestInit }),
    );
    async function call(name, args) {
      const { content, isError }: any = await client.callTool({ name, arguments: args });
      return isError ? { error: content[0].text } : JSON.parse(content[0].text);
    }
    return { client, call };
  }

  it("works on the carts, orders and events that GraphQL does", async () => {
    const { client, call } = await connectMcp("demo-ann");
    const { tools } = await client.listTools();
    expect(tools.find(({ name }) => name === "addItem").inputSchema).toMatchObject({
      properties: { sku: { enum: ["duck", "soap", "towel"] } },
      required: ["cartId", "sku"],
    });
    const cartId = "shared";
    expect((await call("createCart", { cartId, budget: 2000 })).budget).toBe(2000);
    const cart = await newCart({ id: cartId });
    const { saw } = await watch(connect(), cartId, "kind");
    await cart.add("soap");
    await call("addItem", { cartId, sku: "duck" });
    await call("updateItem", { cartId, sku: "duck", quantity: 3 });
    await call("removeItem", { cartId, sku: "soap" });
    const order = await call("checkOut", { cartId, key: "a" });
    expect(order).toEqual({
      number: 1,
      total: 1350,
      items: [{ sku: "duck", quantity: 3, price: 450 }],
    });
    expect(await cart.checkOut("a")).toMatchObject({ number: 1, total: 1350 });
    expect(await call("cart", { cartId })).toMatchObject({
      budget: 650,
      items: [],
      orders: [order],
    });
    await saw(...["ADDED", "ADDED", "UPDATED", "REMOVED", "CHECKED_OUT"].map((kind) => ({ kind })));
  });

  it("refuses bad input, another's cart and a wrong token", async () => {
    const { id: cartId } = await newCart();
    const ann = await connectMcp("demo-ann");
    expect((await ann.call("addItem", { cartId, sku: "goose" })).error).toMatch("The shop sells");
    expect((await ann.call("checkOut", { cartId, key: "a" })).error).toMatch("The cart is empty");
    const bob = await connectMcp("demo-bob");
    expect((await bob.call("cart", { cartId })).error).toMatch("You have no such cart");
    await expect(connectMcp("demo-eve")).rejects.toThrow("a shopper's token");
  });
});
