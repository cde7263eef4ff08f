import { HyperError } from "hyper-durable";
import {
  type Connection,
  type ConnectionContext,
  HyperRoom,
  type OptionsOf,
} from "hyper-durable/room";
import { type Card, COLUMNS, type Column, MAX } from "../model.js";

export class Board extends HyperRoom {
  static options = {
    sync: ["cards", "online"],
    callable: ["add", "move", "remove", "rename"],
  } satisfies OptionsOf<Board>;

  /** In the order that their columns show them. */
  cards: Card[] = [];
  /** Each connection's id, and the name of the person behind it. */
  online = new Map<string, string>();

  /** A crash or a deploy drops connections with no `onClose`, so the stored list may be stale. */
  override onStart(): void {
    this.#listOnline();
  }

  override onConnect(connection: Connection<string>, { request }: ConnectionContext): void {
    const name = new URL(request.url).searchParams.get("name") ?? "Guest";
    connection.setState(checkText("A name", name, MAX.name));
    this.#listOnline();
  }

  override onClose(): void {
    this.#listOnline();
  }

  rename(name: string): void {
    this.caller?.setState(checkText("A name", name, MAX.name));
    this.#listOnline();
  }

  /** Returns the new card's id. */
  add(column: Column, text: string): string {
    if (this.cards.length >= MAX.cards) {
      throw new HyperError(`A board holds ${MAX.cards} cards. Delete one first.`, { status: 409 });
    }
    const card = {
      id: crypto.randomUUID(),
      column: checkColumn(column),
      text: checkText("A card", text, MAX.text),
      author: String(this.caller?.state ?? "Guest"),
    };
    this.cards.push(card);
    return card.id;
  }

  /** Puts a card above the card `before`, or last if the column has no such card by now. */
  move(id: string, column: Column, before?: string): void {
    const card = this.cards.find((card) => card.id === id);
    if (!card) throw new HyperError("That card is no longer on the board.", { status: 404 });
    card.column = checkColumn(column);
    if (before === id) return;
    this.remove(id);
    const at = this.cards.findIndex((other) => other.id === before && other.column === column);
    this.cards.splice(at < 0 ? this.cards.length : at, 0, card);
  }

  /** Two people may delete one card at once, so a missing card is no error. */
  remove(id: string): void {
    this.cards = this.cards.filter((card) => card.id !== id);
  }

  #listOnline(): void {
    const present = this.getConnections<string>();
    this.online = new Map(present.map(({ id, state }) => [id, state ?? "Guest"]));
  }
}

// Types do not bind a client, so every argument is checked.

function checkText(what: string, value: unknown, max: number): string {
  const text = typeof value === "string" ? value.trim() : "";
  if (text && text.length <= max) return text;
  throw new HyperError(`${what} needs 1 to ${max} characters of text.`, { status: 400 });
}

function checkColumn(column: Column): Column {
  if (COLUMNS.includes(column)) return column;
  throw new HyperError(`Pick one of the columns: ${COLUMNS.join(", ")}.`, { status: 400 });
}
