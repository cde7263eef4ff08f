import { RpcTarget } from "cloudflare:workers";
import * as calling from "calling-library";
import * as library from "hyper-durable";
import { HyperDurable, HyperError, HyperMap } from "hyper-durable";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { registerPrice } from "./price.js";
import * as cases from "./stub-cases.js";
import { sendable } from "./values.js";

registerPrice(library);
registerPrice(calling);

class Till extends RpcTarget {
  #shop;
  constructor(shop) {
    super();
    this.#shop = shop;
  }
  ring(item) {
    return this.#shop.sales.push(item);
  }
}

export class Shop extends HyperDurable<any> {
  name = "Shop";
  sales: unknown[] = [];
  users = new HyperMap();

  get count() {
    return this.sales.length;
  }
  sell(item) {
    return this.sales.push(item);
  }
  setSign(text) {
    this.name = `Sign ${text}`;
  }
  echo(value) {
    return value;
  }
  refuse() {
    throw new HyperError("Sold out", { status: 409, code: "SOLD_OUT", details: "Ask tomorrow" });
  }
  fail() {
    throw new RangeError("Too far");
  }
  spoil() {
    this.sales.push(new (class Price {})());
  }
  crash() {
    this.ctx.abort("Reset by a test");
  }
  async ask(callback) {
    return await callback(this.name);
  }
  async *sellEach(...items) {
    for (const item of items) yield [this.sell(item), item];
    this.refuse();
  }
  till() {
    return new Till(this);
  }
  download(text) {
    return new Response(text).body;
  }
  async upload(stream) {
    return this.sell(await new Response(stream).text());
  }
  fetch(request) {
    return new Response(`${this.name} ${new URL(request.url).pathname}`);
  }
}

export class Account extends HyperDurable<any> {
  owner = "nobody";
  onCreate({ owner }) {
    this.owner = owner;
  }
  fetch() {
    return new Response(this.owner);
  }
}

export class Board extends HyperRoom<any> {
  static options = {
    sync: ["cards", "value", "users"],
    callable: ["add", "put", "rare", "edit", "visit", "echo", "who", "refuse", "fail", "crash"],
  } as const;
  cards: unknown[] = [];
  value: any = sendable();
  users = new HyperMap();
  secret = "not synced";

  add(...cards) {
    return this.cards.push(...cards);
  }
  put(value) {
    this.value = value;
  }
  rare() {
    this.value = [[1, , 3], /d(u+)ck/gi, new RangeError("Too far", { cause: 1 })];
  }
  /** Calls a method of the part of `value` at this path, or one of Reflect's on it. */
  edit(path, method, ...args) {
    const target = path.reduce((part, key) => part[key], this.value);
    if (typeof target[method] === "function") target[method](...args);
    else Reflect[method](target, ...args);
  }
  visit(name) {
    this.users.set(name, { at: new Date(5) });
  }
  echo(value) {
    return value;
  }
  who() {
    return this.caller?.id;
  }
  refuse() {
    throw new HyperError("Full", { status: 409, code: "FULL", details: "Ask tomorrow" });
  }
  fail() {
    throw new RangeError("Too far");
  }
  crash() {
    this.ctx.abort("Reset by a test");
  }
  hidden() {}
  onConnect(connection, { request }) {
    if (new URL(request.url).searchParams.has("banned")) {
      throw new HyperError("Banned", { status: 403, code: "BANNED" });
    }
    connection.subscribe("news", { id: "mine", filter: { to: connection.id } });
  }
  async onMessage(connection, message) {
    if (message === "publish") await this.publish("news", { to: connection.id });
    else this.broadcast(message);
  }
}

export class Table extends Board {
  static options: any = { views: ["mine"], callable: ["count"] };
  mine({ id }) {
    return typeof this.value === "string" && `${id} ${this.value}`;
  }
  async *count() {
    yield 1;
  }
}

export default {
  async fetch(request, env) {
    const room = await routeRooms(request, { board: env.BOARD, table: env.TABLE });
    if (room) return room;
    try {
      if (calling.HyperError === HyperError) throw new Error("Both sides have the same library.");
      const { group, name } = await request.json();
      const id = crypto.randomUUID();
      const stubOf = (binding) => calling.hyper(env[binding]).getByName(id);
      const context = { shop: stubOf("SHOP"), account: stubOf("ACCOUNT"), library: calling, env };
      await Reflect.get(cases, group)[name](context);
      return new Response("passed");
    } catch (error) {
      return new Response(`${error.message}\n${error.stack}`);
    }
  },
};
