import { HyperMap, registerClass } from "hyper-durable";
import { enableAdmin, exportObject, routeAdmin } from "hyper-durable/admin";
import { Scheduler } from "hyper-durable/schedule";
import { Open } from "../support/open.js";

export class Money {
  constructor(readonly cents: unknown) {}
}

registerClass(Money, {
  name: "Money",
  encode: ({ cents }) => cents,
  decode: (cents) => new Money(cents),
});

/** Runs any body, on either back end. */
export class Bare extends Open {
  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
}

export class Shop extends Bare {
  name = "New";
  items: any = [];
  users = new HyperMap<string, any>();
  jobs = new Scheduler(this);
  note(text) {
    this.items.push(text);
  }
}

export const textOf = async (stub) => await new Response(await exportObject(stub)).text();

export const linesOf = (text: string): any[] =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

/** An export without the lines that name its object and its time. */
export const bodyOf = (text: string) => text.trim().split("\n").slice(1, -1);

export const HEADER = { type: "hyper-durable", version: 1, created: true, format: 1 };

/** A file of these lines, with the last line that the format asks for. */
export async function sealed(lines: unknown[]) {
  const body = lines
    .map((line) => `${typeof line === "string" ? line : JSON.stringify(line)}\n`)
    .join("");
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(body));
  const sha256 = new Uint8Array(digest).toHex();
  return `${body}${JSON.stringify({ type: "end", lines: lines.length, sha256 })}\n`;
}

export const OWN = { "Hyper-Admin": "1", Origin: "https://app.test" };

/** Asks of an object what the page would. */
export function inspect(object, options = {}) {
  const request = async (path, init?) =>
    (await routeAdmin(
      new Request(`https://app.test${path}`, init),
      { shops: object.namespace },
      { authorize: () => true, ...options },
    ))!;
  const post = (op, input = {}, headers: any = OWN) =>
    request(`/admin/api/${op}?namespace=shops&id=${object.id}`, {
      method: "POST",
      headers,
      body: JSON.stringify(input),
    });
  async function ask(op, input = {}) {
    const { value, errors } = await (await post(op, input)).json<any>();
    return errors ? errors[0].message : value;
  }
  return { request, post, ask };
}
