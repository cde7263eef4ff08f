import { type ReactNode, StrictMode, useState } from "react";
import { createRoot } from "react-dom/client";
import type { Player } from "../rules";
import { LobbyPage } from "./lobby";
import { TablePage } from "./table";
import "./style.css";

const known: Player | null = await (await fetch("/api/player")).json();
const table = new URLSearchParams(location.search).get("table");

function App(): ReactNode {
  const [me, setMe] = useState(known);
  if (!me) return <SignIn done={setMe} />;
  return table ? <TablePage name={table} me={me} /> : <LobbyPage me={me} />;
}

function SignIn({ done }: { done(player: Player): void }): ReactNode {
  const [problem, setProblem] = useState("");

  async function signIn(body: FormData): Promise<void> {
    const response = await fetch("/api/player", { method: "POST", body });
    if (response.ok) done(await response.json());
    else setProblem(await response.text());
  }

  return (
    <main className="panel door">
      <h1>♠ High Card</h1>
      <form action={signIn}>
        <input name="name" aria-label="Your name" placeholder="Your name" maxLength={16} required />
        <button type="submit">Sign in</button>
      </form>
      <p role="alert">{problem}</p>
    </main>
  );
}

createRoot(document.getElementById("root") as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
