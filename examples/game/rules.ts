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
export const TABLE_NAME = "[a-z0-9\\-]{1,24}";

const RANKS = "2 3 4 5 6 7 8 9 10 J Q K A".split(" ");

/** From the lowest card to the highest. */
export const DECK: Card[] = RANKS.flatMap((rank) => [..."♣♦♥♠"].map((suit) => rank + suit));

export function lowestFirst(a: Card, b: Card): number {
  return DECK.indexOf(a) - DECK.indexOf(b);
}

/** A finished trick stays on the table until the next one starts. */
export function withPlay(trick: readonly Play[], play: Play, players: number): Play[] {
  return trick.length < players ? [...trick, play] : [play];
}
