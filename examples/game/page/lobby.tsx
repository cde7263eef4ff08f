import { useRoom } from "hyper-durable/react";
import type { ReactNode } from "react";
import { MOST_SEATS, type Player, TABLE_NAME } from "../rules";
import type { Lobby } from "../worker/lobby";

export function LobbyPage({ me }: { me: Player }): ReactNode {
  const { state } = useRoom<typeof Lobby>("/parties/lobby/main");

  return (
    <main className="panel door">
      <h1>♠ High Card</h1>
      <p>Hello, {me.name}. Join a table, or open one.</p>
      <ul aria-label="Tables" className="tables">
        {[...(state?.tables ?? [])].map(([name, { seats, playing }]) => (
          <li key={name}>
            <a href={`/?table=${name}`}>{name}</a> {seats} of {MOST_SEATS} seats,{" "}
            {playing ? "playing" : "waiting"}
          </li>
        ))}
      </ul>
      <form>
        <input
          name="table"
          aria-label="New table"
          placeholder="friday-night"
          pattern={TABLE_NAME}
          title="Up to 24 small letters, digits and dashes"
          autoCapitalize="none"
          required
        />
        <button type="submit">Open</button>
      </form>
    </main>
  );
}
