import type { RoomClient } from "hyper-durable/client";
import { useRoom, useRoomSelector } from "hyper-durable/react";
import { HyperRoom } from "hyper-durable/room";
import { expectTypeOf } from "vitest";

class Game extends HyperRoom {
  static options = { sync: ["pot"], callable: ["bet"] } as const;
  pot = 0;
  bet(amount: number) {
    return (this.pot += amount);
  }
}

export function useChecks(url: string | null) {
  const room = useRoom<typeof Game>(url);
  expectTypeOf(room.state).toEqualTypeOf<{ readonly pot: number } | undefined>();
  expectTypeOf(room.call.bet).toEqualTypeOf<(amount: number) => Promise<number>>();
  expectTypeOf(room.now).toEqualTypeOf<() => number>();
  expectTypeOf(room.client).toEqualTypeOf<RoomClient<typeof Game> | undefined>();
  expectTypeOf(useRoomSelector(room, ({ pot }) => pot > 1)).toEqualTypeOf<boolean | undefined>();
  useRoom<typeof Game>(() => "/parties/game/main", { key: "main" });
  // @ts-expect-error: a function needs a key
  useRoom<typeof Game>(() => "/parties/game/main");
}
