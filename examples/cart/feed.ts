import {
  CloseCode,
  GRAPHQL_TRANSPORT_WS_PROTOCOL,
  type Message,
  MessageType,
  parseMessage,
  type SubscribeMessage,
  type SubscribePayload,
} from "graphql-ws";
import { type Connection, HyperRoom, type OptionsOf, type Subscription } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { shopperOf } from "./auth.js";
import type { Env } from "./env.js";
import { type CartEvent, TOPIC } from "./events.js";
import { render, run } from "./operations.js";
import { shopFor } from "./shop.js";

/** Its state is the shopper's name, once `connection_init` has proved it. */
type Client = Connection<string>;

/**
 * Speaks graphql-transport-ws. The server of graphql-ws keeps its subscriptions in memory. These
 * are on the connections, so the room can hibernate.
 */
export class Feed extends HyperRoom<Env> {
  static options = { messageBytes: 16 * 1024 } satisfies OptionsOf<Feed>;
  jobs = new Scheduler(this);

  override onStart(): void {
    // The platform answers a keep-alive without waking the room.
    const pair = new WebSocketRequestResponsePair('{"type":"ping"}', '{"type":"pong"}');
    this.ctx.setWebSocketAutoResponse(pair);
  }

  override getProtocol(offered: string[]): string | undefined {
    return offered.find((protocol) => protocol === GRAPHQL_TRANSPORT_WS_PROTOCOL);
  }

  /** A client picks its own id, so a tag tells them apart. */
  override getConnectionTags(): string[] {
    return [crypto.randomUUID()];
  }

  override onConnect({ tags: [tag] }: Client): void {
    this.jobs.set(tag, { in: 5000 }, "timeOut", tag);
  }

  timeOut(tag: string): void {
    for (const client of this.getConnections(tag)) {
      client.close(CloseCode.ConnectionInitialisationTimeout, "Send connection_init first");
    }
  }

  override async onMessage(client: Client, text: string | ArrayBuffer): Promise<void> {
    const message = read(text);
    switch (message?.type) {
      case MessageType.ConnectionInit:
        return this.#admit(client, message.payload?.token);
      case MessageType.Subscribe:
        return await this.#subscribe(client, message);
      case MessageType.Complete:
        client.unsubscribe(message.id);
        return;
      case MessageType.Ping:
        return send(client, { type: MessageType.Pong, payload: message.payload });
      case MessageType.Pong:
        return;
      default:
        return client.close(CloseCode.BadRequest, "That is no message of graphql-transport-ws");
    }
  }

  override async onPublish(
    _: Client,
    { id, data }: Subscription<SubscribePayload>,
    event: CartEvent,
  ) {
    return JSON.stringify({ type: MessageType.Next, id, payload: await render(data, event) });
  }

  #admit(client: Client, token: unknown): void {
    const shopper = shopperOf(this.env, token);
    if (client.state) {
      client.close(CloseCode.TooManyInitialisationRequests, "Send connection_init only once");
    } else if (!shopper) {
      client.close(CloseCode.Forbidden, "Give a shopper's token as connectionParams.token");
    } else {
      client.setState(shopper);
      this.jobs.cancel(client.tags[0]);
      send(client, { type: MessageType.ConnectionAck });
    }
  }

  async #subscribe(client: Client, { id, payload: data }: SubscribeMessage): Promise<void> {
    const owner = client.state;
    if (!owner) return client.close(CloseCode.Unauthorized, "Send connection_init first");
    if (client.subscriptions.some((subscription) => subscription.id === id)) {
      return client.close(CloseCode.SubscriberAlreadyExists, "That id is in use");
    }
    const result = await run(data, {
      shop: shopFor(this.env, owner),
      watch: (cartId) => client.subscribe(TOPIC, { id, filter: { owner, cartId }, data }),
    });
    if (!result) return;
    if (result.errors && !("data" in result)) {
      return send(client, { type: MessageType.Error, id, payload: result.errors });
    }
    send(client, { type: MessageType.Next, id, payload: result });
    send(client, { type: MessageType.Complete, id });
  }
}

function read(text: string | ArrayBuffer): Message | undefined {
  try {
    return parseMessage(text);
  } catch {
    return undefined;
  }
}

function send(client: Client, message: Message): void {
  if (client.readyState === WebSocket.OPEN) client.send(JSON.stringify(message));
}
