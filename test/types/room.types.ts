import { HyperMap, hyper } from "hyper-durable";
import { connect, type RoomStatus } from "hyper-durable/client";
import {
  type Connection,
  HyperRoom,
  type RoomOptions,
  refreshViews,
  routeRooms,
  type Subscription,
} from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { expectTypeOf } from "vitest";
import { z } from "zod";

interface Env {
  BOARD: DurableObjectNamespace<Board>;
}

class Base extends HyperRoom<Env> {
  static options: RoomOptions = { messagesPerSecond: 10 };
}

class Board extends Base {
  static options = { sync: ["cards", "users", "winner"], callable: ["add", "clear"] } as const;
  cards: { text: string; at: Date; tags: Set<string> }[] = [];
  users = new HyperMap<string, number>();
  winner?: string = undefined;
  pin = "1234";
  async add(text: string, _urgent?: boolean) {
    return text.length;
  }
  clear() {}
  secret() {}
  onConnect(connection: Connection<{ user: string }>) {
    expectTypeOf(connection.state).toEqualTypeOf<Readonly<{ user: string }> | null>();
    // @ts-expect-error: not this connection's state
    connection.setState({ user: 1 });
  }
  onPublish(_connection: Connection, { data }: Subscription<{ query: string }>) {
    return data?.query;
  }
}

const room = connect<typeof Board>("ws://localhost:8787/parties/board/main");
expectTypeOf(room.state).toEqualTypeOf<{
  readonly cards: readonly {
    readonly text: string;
    readonly at: Date;
    readonly tags: ReadonlySet<string>;
  }[];
  readonly users: ReadonlyMap<string, number>;
  readonly winner?: string;
}>();
expectTypeOf(room.call).toEqualTypeOf<{
  readonly add: (text: string, urgent?: boolean) => Promise<number>;
  readonly clear: () => Promise<null>;
}>();
expectTypeOf(room.status).toEqualTypeOf<RoomStatus>();
connect<typeof Board>("ws://localhost", { WebSocket });

declare function readStore<T>(subscribe: (tell: () => void) => () => void, get: () => T): T;
expectTypeOf(readStore(room.subscribe, () => room.state)).toEqualTypeOf(room.state);

// A class with no lists, or none that types can read, shares nothing.
expectTypeOf<keyof ReturnType<typeof connect<typeof Base>>["state"]>().toBeNever();
// @ts-expect-error: the lists are on the class, not on its instances
connect<Board>("ws://localhost");

declare const env: Env;
const stub = hyper<Board>(env.BOARD).getByName("main");
expectTypeOf(stub.publish("news", {})).toEqualTypeOf<Promise<number>>();
expectTypeOf(stub.name).toEqualTypeOf<Promise<string>>();
expectTypeOf<
  Extract<keyof typeof stub, `on${string}` | `get${string}` | "caller" | "setName">
>().toBeNever();

routeRooms(
  new Request("https://app.test"),
  { board: env.BOARD, typed: hyper<Board>(env.BOARD) },
  {
    onBeforeConnect(_request, { party }) {
      expectTypeOf(party).toEqualTypeOf<"board" | "typed">();
    },
    // @ts-expect-error: a refusal is a Response
    onBeforeRequest: () => false,
  },
);

class Nightly extends HyperRoom<{ NIGHTLY: DurableObjectNamespace<Nightly> }> {
  static options = { sync: ["cards"], callable: ["add"] } as const;
  cards: { text: string; at: Date }[] = [];
  pin = "1234";
  jobs = new Scheduler(this);
  onStart() {
    this.jobs.set("nightly", { cron: "0 3 * * *" }, "tidy");
    this.jobs.set("greet", { in: 1 }, "broadcast", "hello");
    // @ts-expect-error: a hook is no job
    this.jobs.set("hook", { in: 1 }, "getConnections");
    // @ts-expect-error: add takes text
    this.jobs.set("add", { in: 1 }, "add", 1);
    routeRooms(new Request("https://app.test"), { board: this.env.NIGHTLY });
  }
  add(text: string) {
    return this.cards.push({ text, at: new Date() });
  }
  tidy() {}
}

const nightly = connect<typeof Nightly>("ws://localhost:8787/parties/board/main");
expectTypeOf(nightly.call.add("hello")).toEqualTypeOf<Promise<number>>();
expectTypeOf<keyof typeof nightly.state>().toEqualTypeOf<"cards">();

interface Player {
  user: string;
  x?: number;
}

class Game extends HyperRoom<Env, Env, Player> {
  static options = {
    sync: ["pot"],
    views: ["hand", "online"],
    callable: ["bet", "point", "hint"],
    schemas: { bet: z.tuple([z.string().transform(Number)]) },
  } as const;
  pot = 0;
  hands: Record<string, number[]> = {};
  hand({ state }: Connection<Player>) {
    return state ? (this.hands[state.user] ?? []) : [];
  }
  online() {
    return this.getConnections().map(({ state }) => ({ x: state?.x }));
  }
  bet(amount: number) {
    expectTypeOf(this.caller?.state).toEqualTypeOf<Readonly<Player> | null | undefined>();
    refreshViews(this, "online");
    return amount;
  }
  point(x: number) {
    this.caller?.setState((old) => old && { ...old, x });
  }
  async *hint() {
    yield "word";
  }
}

const game = connect<typeof Game>("ws://localhost", { resend: true, heartbeatMs: 0 });
expectTypeOf(game.state).toEqualTypeOf<{
  readonly pot: number;
  readonly hand: readonly number[];
  readonly online: readonly { readonly x: number | undefined }[];
}>();
expectTypeOf(game.call.bet).toEqualTypeOf<(amount: string) => Promise<number>>();
expectTypeOf(game.call.hint()).toEqualTypeOf<Promise<AsyncIterableIterator<string>>>();
expectTypeOf(game.optimistic((state) => ({ ...state, pot: 1 }))).toEqualTypeOf(game.call);
// @ts-expect-error: an update gives a whole state
game.optimistic(() => ({ pot: 1 }));
expectTypeOf(hyper<Game>(env.BOARD as never).getByName("main").pot).toEqualTypeOf<
  Promise<number>
>();
routeRooms(new Request("https://app.test"), {}, { onBeforeConnect: async () => ({ state: 1 }) });
