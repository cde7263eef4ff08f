import { type FormEvent, type ReactNode, useCallback, useEffect, useState } from "react";
import { type Player, tableName } from "../rules";
import { LobbyPage } from "./lobby";
import { TablePage } from "./table";

const asked = new URLSearchParams(location.search).get("table") ?? "";
const table = tableName(asked);

export function App(): ReactNode {
  // Null for someone who is signed out, and undefined until the server has said.
  const [me, setMe] = useState<Player | null>();
  const [problem, setProblem] = useState("");

  /** Asks who is signed in, signs in or signs out. */
  const ask = useCallback(async (method: "GET" | "POST" | "DELETE", body?: FormData) => {
    setProblem("");
    try {
      const response = await fetch("/api/player", { method, body });
      if (response.status === 400) setProblem(await response.text());
      else if (response.ok) setMe(await response.json());
      else setProblem("The server failed. Try again.");
    } catch {
      setProblem("The server is out of reach. Try again.");
    }
  }, []);
  useEffect(() => void ask("GET"), [ask]);

  function signIn(event: FormEvent<HTMLFormElement>): void {
    event.preventDefault();
    ask("POST", new FormData(event.currentTarget));
  }

  if (me && table) return <TablePage name={table} me={me} />;
  return (
    <main className="panel door">
      <h1>♠ High Card</h1>
      {me && <LobbyPage me={me} signOut={() => ask("DELETE")} />}
      {me === null && (
        <form onSubmit={signIn}>
          <input
            name="name"
            aria-label="Your name"
            placeholder="Your name"
            maxLength={16}
            required
          />
          <button type="submit">Sign in</button>
        </form>
      )}
      <p role="alert">
        {problem || (asked && !table && "A table's name needs a letter or a digit.")}
      </p>
      {me === undefined && problem && (
        <button type="button" onClick={() => ask("GET")}>
          Try again
        </button>
      )}
    </main>
  );
}
