import { HyperDurable, HyperMap, type HyperOptions, hyper, type OptionsOf } from "hyper-durable";
import { connect, type RoomClient, type RoomState } from "hyper-durable/client";
import { useRoom } from "hyper-durable/react";
import { HyperRoom, type RoomOptions } from "hyper-durable/room";
import { Scheduler, type SchedulerOptions } from "hyper-durable/schedule";
import * as v from "valibot";
import { expectTypeOf } from "vitest";
import { z } from "zod";

interface Env {
  SHOW: DurableObjectNamespace<Show>;
}

class Show extends HyperRoom<Env> {
  static options = {
    sync: ["held", "prices"],
    views: ["free"],
    callable: ["hold", "tag", "note", "neighbour"],
    transient: ["cache", "format"],
    frozen: ["held"],
    atomic: ["hold"],
    schemas: {
      hold: z.tuple([z.array(z.string().transform(Number))]),
      tag: v.array(v.string()),
      note: z.tuple([z.enum(["a", "b"])]),
    },
    messagesPerSecond: 10,
    report: (_error, { member }) => expectTypeOf(member).toBeString(),
  } satisfies OptionsOf<Show>;
  held: number[] = [];
  prices = new HyperMap<string, number>();
  cache = new Map<string, string>();
  format = (seat: number) => `${seat}`;
  jobs = new Scheduler(this, { atomic: ["hold"] });

  hold(seats: number[]) {
    return this.held.push(...seats);
  }
  tag(..._tags: string[]) {}
  note(_text: string, _urgent?: boolean) {}
  free() {
    return Show.options.messagesPerSecond - this.held.length;
  }
  neighbour() {
    return hyper(this.env.SHOW).getByName("next").held;
  }
}

const show = connect<typeof Show>("ws://localhost");
expectTypeOf<keyof typeof show.state>().toEqualTypeOf<"held" | "prices" | "free">();
expectTypeOf(show.call.hold).toEqualTypeOf<(seats: string[]) => Promise<number>>();
export function Free() {
  expectTypeOf(useRoom<typeof Show>("/").state?.free).toEqualTypeOf<number | undefined>();
}

export const mistakes: OptionsOf<Show>[] = [
  // @ts-expect-error: a misspelt key
  { sync: ["held"], schema: {} },
  // @ts-expect-error: a misspelt key
  { sync: ["held"], calable: ["hold"] },
  // @ts-expect-error: a misspelt key, one level down
  { receipts: { maxAge: 1 } },
  // @ts-expect-error: no such field
  { sync: ["hled"] },
  // @ts-expect-error: a method
  { sync: ["hold"] },
  // @ts-expect-error: a field
  { callable: ["held"] },
  // @ts-expect-error: a hook
  { callable: ["onConnect"] },
  // @ts-expect-error: no such method
  { views: ["fre"] },
  // @ts-expect-error: no such field
  { frozen: ["hled"] },
  // @ts-expect-error: no such field
  { transient: ["cahce"] },
  // @ts-expect-error: no such method
  { atomic: ["hodl"] },
  // @ts-expect-error: no such method
  { schemas: { tag: z.tuple([]), hodl: z.tuple([]) } },
  // @ts-expect-error: the output does not fit
  { schemas: { hold: z.tuple([z.string()]) } },
  // @ts-expect-error: nor does valibot's
  { schemas: { hold: v.tuple([v.string()]) } },
  // @ts-expect-error: too few arguments
  { schemas: { hold: z.tuple([]) } },
  // @ts-expect-error: one argument, and not the list
  { schemas: { hold: z.array(z.number()) } },
  // @ts-expect-error: not a schema
  { schemas: { hold: () => true } },
];

export class Plain extends HyperDurable<Env> {
  static options = {
    transient: ["cache"],
    atomic: true,
    pageSize: 50,
  } as const satisfies OptionsOf<Plain, "cache"> & { pageSize: number };
  private cache = 0;
  size: number = Plain.options.pageSize;
  read() {
    return this.cache + Plain.options.pageSize;
  }
}
// @ts-expect-error: only a room has it
export const notRoom: OptionsOf<Plain> = { atomic: true, sync: ["size"] };
expectTypeOf<OptionsOf<typeof Plain>>().toEqualTypeOf<OptionsOf<Plain>>();

export class Bare extends HyperDurable<Env> {
  // @ts-expect-error: a class with no methods has no schemas either
  static options = { schemas: { hold: z.tuple([]) } } satisfies OptionsOf<Bare>;
}

class Base<E> extends HyperRoom<E> {
  static options: RoomOptions = { sync: ["title"] } satisfies OptionsOf<Base<unknown>>;
  title = "";
}
class Child extends Base<Env> {
  static options = { sync: ["title", "votes"] } satisfies OptionsOf<Child>;
  votes = 0;
}
expectTypeOf<keyof RoomState<typeof Child>>().toEqualTypeOf<"title" | "votes">();
expectTypeOf(Show.options).toExtend<HyperOptions>();

// Code that is generic in the room can still pass its state on.
export function copy<Class>(room: RoomClient<Class>): object {
  room.optimistic((state) => ({ ...state }));
  return room.state;
}

declare const names: string[];
declare const shared: SchedulerOptions;
export class Jobs extends HyperDurable<Env> {
  // @ts-expect-error: no such method
  misspelt = new Scheduler(this, { atomic: ["tidy", "tdiy"] });
  computed = new Scheduler(this, { atomic: names });
  given = new Scheduler(this, shared);
  annotated: Scheduler = new Scheduler(this, { atomic: ["tidy"] });
  ofSubclass = new Scheduler(this, { atomic: ["later"] as string[] });
  none = new Scheduler(this, { atomic: [] });
  tidy() {}
}

declare const env: Env;
expectTypeOf(hyper(env.SHOW).getByName("a").held).toEqualTypeOf<Promise<number[]>>();
