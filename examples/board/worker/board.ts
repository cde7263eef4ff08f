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
    callable: ["add", "move", "remove", "restore", "rename"],
    atomic: ["move", "restore"],
  } satisfies OptionsOf<Board>;

  /** In the order that their columns show them. */
  cards: Card[] = [];
  /** The latest cards to be deleted, each with the id of the one that was below it. */
  deleted: { card: Card; before?: string }[] = [];
  /** Each connection's id, and the name of the person behind it. */
  online = new Map<string, string>();

  /** A crash or a deploy drops connections with no `onClose`, so the stored list may be stale. */
  override onStart(): void {
    this.#listOnline();
  }

  override onConnect(connection: Connection<string>, { request }: ConnectionContext): void {
    this.#setName(connection, new URL(request.url).searchParams.get("name") ?? "Guest");
  }

  override onClose(): void {
    this.#listOnline();
  }

  rename(name: string): void {
    if (this.caller) this.#setName(this.caller, name);
  }

  /** Returns the new card's id. */
  add(column: Column, text: string): string {
    const card = {
      id: crypto.randomUUID(),
      column: checkColumn(column),
      text: checkText("A card", text, MAX.text),
      author: String(this.caller?.state ?? "Guest"),
    };
    this.#insert(card);
    return card.id;
  }

  /** Puts a card above the card `before`, or last if the column has no such card by now. */
  move(id: string, column: Column, before?: string): void {
    const card = this.cards.find((card) => card.id === id);
    if (!card) throw new HyperError("That card is no longer on the board.", { status: 404 });
    card.column = checkColumn(column);
    if (before === id) return;
    this.cards.splice(this.cards.indexOf(card), 1);
    this.#insert(card, before);
  }

  /** Two people may delete one card at once, so a missing card is no error. */
  remove(id: string): void {
    const at = this.cards.findIndex((card) => card.id === id);
    if (at < 0) return;
    const [card] = this.cards.splice(at, 1);
    const below = this.cards.slice(at).find(({ column }) => column === card.column);
    this.deleted = [...this.deleted, { card, before: below?.id }].slice(-MAX.deleted);
  }

  /** Atomic: if the board is full, the card stays among the deleted. */
  restore(id: string): void {
    if (this.cards.some((card) => card.id === id)) return;
    const at = this.deleted.findIndex(({ card }) => card.id === id);
    if (at < 0) throw new HyperError("That card was deleted too long ago.", { status: 404 });
    const [{ card, before }] = this.deleted.splice(at, 1);
    this.#insert(card, before);
  }

  #insert(card: Card, before?: string): void {
    if (this.cards.length >= MAX.cards) {
      throw new HyperError(`A board holds ${MAX.cards} cards. Delete one first.`, { status: 409 });
    }
    const at = this.cards.findIndex(({ id, column }) => id === before && column === card.column);
    this.cards.splice(at < 0 ? this.cards.length : at, 0, card);
  }

  /** A second Sam is "Sam (2)". */
  #setName(connection: Connection, text: string): void {
    const wanted = checkText("A name", text, MAX.name);
    const others = this.getConnections().filter((other) => other !== connection);
    let name = wanted;
    for (let n = 2; others.some(({ state }) => state === name); n++) name = `${wanted} (${n})`;
    connection.setState(name);
    this.#listOnline();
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
