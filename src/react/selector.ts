import { useMemo, useSyncExternalStore } from "react";
import type { RoomState } from "../client/types.js";
import { fault } from "../error.js";
import { kindOf } from "../values/kinds.js";
import { type Room, tickets } from "./use-room.js";

/**
 * A part of a room's state, or undefined until that has arrived. The component renders again only
 * when the part changes. By default, a new list or object with the same items is no change.
 *
 * @example
 * const room = useRoom<typeof Board>("/parties/board/main");
 * const count = useRoomSelector(room, (state) => state.cards.length);
 */
export function useRoomSelector<Class, Part>(
  room: Room<Class>,
  select: (state: RoomState<Class>) => Part,
  isSame: (a: Part, b: Part) => boolean = haveSameItems,
): Part | undefined {
  const ticket = tickets.get(room);
  if (!ticket) throw fault("BAD_CONFIG", "useRoomSelector takes the result of useRoom, whole.");
  // biome-ignore lint/correctness/useExhaustiveDependencies: no part outlives its room
  const last = useMemo((): { current?: { part: Part } } => ({}), [ticket]);
  const read = useMemo(() => {
    let known: { state: unknown; part: Part } | undefined;
    return (): Part | undefined => {
      const { state } = ticket.snapshot;
      if (state === undefined) return undefined;
      if (known?.state !== state) {
        const part = select(state as RoomState<Class>);
        if (!last.current || !isSame(last.current.part, part)) last.current = { part };
        known = { state, part: last.current.part };
      }
      return known.part;
    };
  }, [ticket, last, select, isSame]);
  return useSyncExternalStore(ticket.subscribe, read, () => undefined);
}

function haveSameItems(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  const kind = typeof a === "object" ? kindOf(a) : undefined;
  if (!kind || kind !== kindOf(b)) return false;
  const [items, others] = [kind.items(a), kind.items(b)];
  return items.length === others.length && items.every((item, at) => Object.is(item, others[at]));
}
