import { useRoomSelector } from "hyper-durable/react";
import { type FormEvent, type ReactNode, useState } from "react";
import type { Player } from "../rules";
import { useTable } from "./use-table";

export function Chat({ table, me }: { table: string; me: Player }): ReactNode {
  const room = useTable(table);
  // A card that is played does not render the chat again.
  const lines = useRoomSelector(room, (state) => state.recent) ?? [];
  const [draft, setDraft] = useState("");
  const [problem, setProblem] = useState("");

  function say(event: FormEvent): void {
    event.preventDefault();
    setDraft("");
    setProblem("");
    // The line shows at once, with no number until the room has it.
    const line = { number: 0, name: me.name, text: draft };
    room
      .optimistic((old) => ({ ...old, recent: [line, ...old.recent] }))
      .say(draft)
      .catch(() => {
        setProblem((others) => `${others}“${draft}” may not have been sent.\n`);
        setDraft((typed) => typed || draft);
      });
  }

  return (
    <aside className="panel chat">
      {/* The newest comes first, and the style turns the list over, so it stays scrolled to its end. */}
      <ul aria-label="Chat">
        {lines.map(({ number, name, text }, at) => (
          <li key={number || -at}>
            <b>{name}</b> {text}
            {number === 0 && <small> Sending…</small>}
          </li>
        ))}
        {(lines.at(-1)?.number ?? 1) > 1 && (
          <li>
            <button type="button" onClick={() => room.call.readMore()}>
              Earlier lines
            </button>
          </li>
        )}
      </ul>
      <p role="alert">{problem}</p>
      <form onSubmit={say}>
        <input
          aria-label="Say something"
          placeholder="Say something"
          maxLength={200}
          required
          pattern=".*\S.*"
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
        />
        <button type="submit" disabled={room.status === "connecting"}>
          Send
        </button>
      </form>
    </aside>
  );
}
