import { Actor, Persist } from "@cloudflare/actors";
// @ts-expect-error: its exports hide its types
import * as ticketbridge from "@ticketbridge/hyper-durable";
import { createDurable, proxyDurable } from "itty-durable";
import type { Item } from "./data.ts";
import type { Connect } from "./driver.ts";
import { withList } from "./lists.ts";
import { rowsWritten } from "./rows-written.ts";

export class TicketbridgeList extends withList(ticketbridge.HyperDurable) {
  declare storage: DurableObjectStorage;
  count = 0;
  items: Item[] = [];

  rowsWritten(): number {
    return rowsWritten(this.storage);
  }
}

export class ActorsList extends withList(Actor<unknown>) {
  @Persist count = 0;
  @Persist items: Item[] = [];

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}

export class IttyList extends withList(createDurable({ autoPersist: true })) {
  declare state: DurableObjectState;
  count = 0;
  items: Item[] = [];

  rowsWritten(): number {
    return rowsWritten(this.state.storage);
  }
}

/** Each through its own client. */
export const peers: Record<string, Connect> = {
  TicketbridgeList(env, name) {
    const proxies = ticketbridge.proxyHyperDurables(env, { TicketbridgeList });
    return proxies.TicketbridgeList.get(env.TicketbridgeList.idFromName(name));
  },
  ActorsList: (env, name) => env.ActorsList.getByName(name),
  IttyList: (env, name) => proxyDurable(env.IttyList, { parse: true }).get(name),
};
