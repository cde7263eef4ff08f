import { useRoom } from "hyper-durable/react";
import type { ReactNode } from "react";
import { MOST_SEATS, type Player } from "../rules";
import type { Lobby } from "../worker/lobby";

export function LobbyPage({ me, signOut }: { me: Player; signOut(): void }): ReactNode {
  const { state, error } = useRoom<typeof Lobby>("/parties/lobby/main");

  return (
    <>
      <p>Hello, {me.name}. Join a table, or open one.</p>
      {error && <p>The list of tables is not live. {error.message}</p>}
      <ul aria-label="Tables" className="tables">
        {[...(state?.tables ?? [])].map(([name, { seats, playing }]) => (
          <li key={name}>
            <a href={`/?table=${encodeURIComponent(name)}`}>{name}</a> {seats} of {MOST_SEATS}{" "}
            seats, {playing ? "playing" : "waiting"}
          </li>
        ))}
      </ul>
      <form>
        <input
          name="table"
          aria-label="New table"
          placeholder="friday-night"
          maxLength={24}
          autoCapitalize="none"
          required
        />
        <button type="submit">Open</button>
      </form>
      <button type="button" className="quiet" onClick={signOut}>
        Sign out
      </button>
    </>
  );
}
