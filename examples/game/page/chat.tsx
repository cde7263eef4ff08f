import { useRoomSelector } from "hyper-durable/react";
import { type FormEvent, type ReactNode, useState } from "react";
import { useTable } from "./use-table";

export function Chat({ table }: { table: string }): ReactNode {
  const room = useTable(table);
  // A card that is played does not render the chat again.
  const lines = useRoomSelector(room, (state) => state.recent) ?? [];
  const [draft, setDraft] = useState("");

  function say(event: FormEvent): void {
    event.preventDefault();
    setDraft("");
    room.call.say(draft).catch(() => setDraft(draft));
  }

  return (
    <aside className="panel chat">
      {/* The newest comes first, and the style turns the list over, so it stays scrolled to its end. */}
      <ul aria-label="Chat">
        {lines.map(({ number, name, text }) => (
          <li key={number}>
            <b>{name}</b> {text}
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
      <form onSubmit={say}>
        <input
          aria-label="Say something"
          placeholder="Say something"
          maxLength={200}
          required
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
        />
        <button type="submit">Send</button>
      </form>
    </aside>
  );
}
