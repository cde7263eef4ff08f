import { useRoomSelector } from "hyper-durable/react";
import type { ReactNode } from "react";
import type { Player } from "../rules";
import { Chat } from "./chat";
import { Felt } from "./felt";
import { useTable } from "./use-table";

const STATUS = { connecting: "Connecting…", open: "Live", reconnecting: "Reconnecting…" };

export function TablePage({ name, me }: { name: string; me: Player }): ReactNode {
  const room = useTable(name);
  const online = useRoomSelector(room, (state) =>
    state.online.map(({ id, name }) => (id === me.id ? `${name} (you)` : name)),
  );

  return (
    <div className="table">
      <header>
        <a href="/">← Lobby</a>
        <h1>{name}</h1>
        <p className="online">Online: {online?.join(", ")}</p>
        <p role="status" className={room.status}>
          {room.status === "closed" ? room.error?.message : STATUS[room.status]}
        </p>
      </header>
      <Felt table={name} me={me} />
      <Chat table={name} me={me} />
    </div>
  );
}
