import { Decimal } from "decimal.js";
import { registerClass } from "hyper-durable/client";

// What the Worker and the page both know.

registerClass(Decimal, {
  name: "Decimal",
  encode: (amount) => amount.toString(),
  decode: (text) => new Decimal(text),
});

export interface Player {
  id: string;
  name: string;
}

export interface Seat extends Player {
  purse: Decimal;
  tricks: number;
}

/** A rank and a suit, such as `Q♥`. */
export type Card = string;

export interface Play {
  by: string;
  card: Card;
}

/** What the lobby shows of a table. */
export interface TableSummary {
  seats: number;
  playing: boolean;
}

export const HAND_SIZE = 3;
export const MOST_SEATS = 6;
export const TURN_MS = 30_000;
export const PURSE = new Decimal(5);
export const STAKE = new Decimal("0.10");

const RANKS = "2 3 4 5 6 7 8 9 10 J Q K A".split(" ");

/** From the lowest card to the highest. */
export const DECK: Card[] = RANKS.flatMap((rank) => [..."♣♦♥♠"].map((suit) => rank + suit));

export function lowestFirst(a: Card, b: Card): number {
  return DECK.indexOf(a) - DECK.indexOf(b);
}

/** Of those who are here, in the order that they came, the ones whom a deal would seat. */
export function nextSeats(online: readonly Seat[]): Seat[] {
  return online.filter(({ purse }) => purse.gte(STAKE)).slice(0, MOST_SEATS);
}

/** One spelling for each table: "Friday Night!" is friday-night. Empty if the text has no name in it. */
export function tableName(text: string): string {
  const lower = text.toLowerCase().normalize();
  const words = lower.match(/[\p{L}\p{M}\p{N}-]+/gu) ?? [];
  return [...words.join("-")].slice(0, 24).join("");
}

/** A finished trick stays on the table until the next one starts. */
export function withPlay(trick: readonly Play[], play: Play, players: number): Play[] {
  return trick.length < players ? [...trick, play] : [play];
}
