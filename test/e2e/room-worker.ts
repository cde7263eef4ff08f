import { hyper } from "hyper-durable";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { Shards } from "hyper-durable/shards";

export class Board extends HyperRoom<any> {
  static options = { sync: ["cards"], callable: ["add", "hang", "crash", "wake", "who"] } as const;
  cards: { text: string; at: Date }[] = [];
  left: string[] = [];
  #wake = crypto.randomUUID();

  add(text: string) {
    return this.cards.push({ text, at: new Date() });
  }
  async hang(text: string) {
    this.add(text);
    await this.persist();
    await scheduler.wait(600_000);
  }
  crash() {
    this.ctx.abort("Reset by a test");
  }
  wake() {
    return this.#wake;
  }
  /** Who the caller is at each point of a call that overlaps others, and outside that call. */
  async who() {
    const seen: Record<string, string | undefined> = { atFirst: this.caller?.id };
    await scheduler.wait(20);
    seen.afterTimer = this.caller?.id;
    await this.transaction(async () => {
      await this.storage.get("nothing");
      seen.inTransaction = this.caller?.id;
    });
    const self = hyper<any>(this.env.BOARD).get(this.ctx.id) as any;
    seen.throughStub = (await self.callerId()) ?? undefined;
    seen.atLast = this.caller?.id;
    return seen;
  }
  callerId() {
    return this.caller?.id;
  }
  onConnect(connection, { request }) {
    const { searchParams } = new URL(request.url);
    if (searchParams.has("banned")) return connection.close(4403, "Banned");
    connection.setState({ user: searchParams.get("user") });
    connection.subscribe("news", { id: "mine", filter: { to: connection.state.user } });
  }
  onMessage(connection, message) {
    const { id, state } = connection;
    this.broadcast(
      typeof message === "string" ? `${this.name} ${id} ${state.user}: ${message}` : message,
    );
  }
  onClose(connection, code) {
    this.left.push(`${connection.id} ${code}`);
  }
  onRequest() {
    return Response.json(this.left);
  }
}

/** Seats a client once a slow profile has come. */
export class Seating extends HyperRoom<any> {
  log: string[] = [];
  #profile = Promise.withResolvers<void>();

  async onConnect() {
    this.log.push("asked");
    await this.#profile.promise;
    this.log.push("seated");
  }
  onClose() {
    this.log.push("left");
  }
  onRequest(request) {
    if (request.method === "POST") this.#profile.resolve();
    return Response.json({ log: this.log, open: this.getConnections().length });
  }
}

export default {
  async fetch(request, env) {
    const { pathname, searchParams } = new URL(request.url);
    const pool = new Shards(hyper<Board>(env.BOARD), { count: 4 });
    if (pathname === "/pool")
      return pool.one(searchParams.get("_pk")!, (room) => room.fetch(request));
    if (pathname === "/publish") {
      const payload = await request.json();
      const name = searchParams.get("room");
      const publish = (room) => room.publish("news", payload);
      return Response.json(
        await (name ? publish(hyper(env.BOARD).getByName(name)) : pool.all(publish)),
      );
    }
    const onBeforeConnect = () =>
      searchParams.has("expired") ? new Response("Sign in", { status: 401 }) : undefined;
    const response = await routeRooms(
      request,
      { board: env.BOARD, seating: env.SEATING },
      { onBeforeConnect },
    );
    return response ?? new Response(null, { status: 404 });
  },
};
