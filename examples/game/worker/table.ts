import { Decimal } from "decimal.js";
import { HyperError, HyperMap } from "hyper-durable";
import { Listing } from "hyper-durable/outbox";
import { type Connection, HyperRoom, type OptionsOf } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { z } from "zod";
import {
  type Card,
  DECK,
  HAND_SIZE,
  lowestFirst,
  MOST_SEATS,
  nextSeats,
  type Play,
  type Player,
  PURSE,
  type Seat,
  STAKE,
  type TableSummary,
  TURN_MS,
  withPlay,
} from "../rules";

/** A connection's state: who it is, and how far back it reads the chat. */
type Visitor = Player & { lines?: number };

/** Lines count from 1. */
type Line = { number: number; name: string; text: string };

const LINES = 30;
const HEAD_COUNT_MS = 60_000;

function refuse(message: string): never {
  throw new HyperError(message, { status: 409 });
}

export class Table extends HyperRoom<Env, Env, Visitor> {
  static options = {
    sync: ["seats", "trick", "turn", "pot", "news"],
    views: ["hand", "online", "recent"],
    callable: ["deal", "play", "raise", "say", "readMore"],
    atomic: ["deal"],
    schemas: {
      play: z.tuple([z.enum(DECK)]),
      say: z.tuple([z.string().trim().min(1).max(200)]),
    },
    messagesPerSecond: 10,
  } satisfies OptionsOf<Table>;

  seats: Seat[] = [];
  trick: Play[] = [];
  turn: { of: string; ends: Date } | null = null;
  pot = new Decimal(0);
  news = "The highest card takes the trick, and the most tricks take the pot.";
  // Not in `sync`: each player sees a part of these, through a view.
  hands = new Map<string, Card[]>();
  chat = new HyperMap<string, Line>();
  /** Everyone who has been here. While they have a seat, that holds their purse. */
  guests = new Map<string, Seat>();
  /** Ids in the order of arrival. A place outlasts a reload, but not a missed deal. */
  queue: string[] = [];
  jobs = new Scheduler(this);
  listing = new Listing(this, { in: "LOBBY", summary: () => this.#summary() });

  hand({ state }: Connection<Visitor>): Card[] {
    return (state && this.hands.get(state.id)) ?? [];
  }

  online(): Seat[] {
    const here = new Set(this.getConnections().map(({ state }) => state?.id));
    return this.queue.filter((id) => here.has(id)).flatMap((id) => this.#guest(id) ?? []);
  }

  recent({ state }: Connection<Visitor>): Line[] {
    return [...this.chat.list({ reverse: true, limit: state?.lines ?? LINES }).values()];
  }

  onConnect({ state }: Connection<Visitor>): void {
    const { id, name } = state ?? refuse("Sign in to play.");
    if (!this.#guest(id)) {
      this.guests.set(id, { id, name: this.#unusedName(name), purse: PURSE, tricks: 0 });
    }
    if (!this.queue.includes(id)) this.queue.push(id);
    this.countHeads();
  }

  onClose(): void {
    this.countHeads();
  }

  /** A restart drops connections with no `onClose`, so this is also a job while anyone is here. */
  countHeads(): void {
    this.listing.refresh();
    if (this.online().length > 0) this.jobs.set("heads", { every: HEAD_COUNT_MS }, "countHeads");
    else {
      this.jobs.cancel("heads");
      this.queue = this.seats.map(({ id }) => id);
    }
  }

  deal(): void {
    const { id, name } = this.#caller;
    const online = this.online();
    const players = nextSeats(online);
    if (this.turn) refuse("A round is under way.");
    if (players.length < 2) refuse("It takes two to play.");
    if (!players.some((one) => one.id === id)) refuse("Only a player with a seat can deal.");
    const deck = [...DECK];
    const draw = () =>
      deck.splice(crypto.getRandomValues(new Uint32Array(1))[0] % deck.length, 1)[0];
    const drawHand = () => Array.from({ length: HAND_SIZE }, draw).sort(lowestFirst);
    for (const seat of this.seats) this.guests.set(seat.id, seat);
    this.queue = online.map(({ id }) => id);
    this.seats = players.map((one) => ({ ...one, tricks: 0 }));
    this.hands = new Map(players.map(({ id }) => [id, drawHand()]));
    this.trick = [];
    this.#collectStakes();
    this.news = `${name} deals.`;
    this.#passTurn(this.seats[0]);
  }

  play(card: Card): void {
    const { id, name } = this.#caller;
    if (this.turn?.of !== id) refuse("It is not your turn.");
    if (!this.hands.get(id)?.includes(card)) refuse("You do not hold that card.");
    this.news = `${name} plays ${card}.`;
    this.#lay({ by: id, card });
  }

  /** The job that ends a turn. */
  playForSleeper(id: string): void {
    const card = this.hands.get(id)?.[0] as Card;
    this.news = `${this.#guest(id)?.name} ran out of time, so ${card} was played.`;
    this.#lay({ by: id, card });
  }

  /** Has everyone stake again. */
  raise(): void {
    const { id, name } = this.#caller;
    if (this.turn?.of !== id) refuse("It is not your turn.");
    if (this.seats.some(({ purse }) => purse.lessThan(STAKE))) refuse("Someone is out of money.");
    this.#collectStakes();
    this.news = `${name} raises.`;
  }

  say(text: string): void {
    const number = this.chat.size + 1;
    this.chat.set(String(number).padStart(10, "0"), { number, name: this.#caller.name, text });
  }

  readMore(): void {
    this.caller?.setState(
      (old) => old && { ...old, lines: Math.min((old.lines ?? LINES) + LINES, 3000) },
    );
  }

  get #caller(): Seat {
    return this.#guest(this.caller?.state?.id ?? "") ?? refuse("Sign in to play.");
  }

  #guest(id: string): Seat | undefined {
    return this.seats.find((seat) => seat.id === id) ?? this.guests.get(id);
  }

  /** The second Sam is "Sam (2)". */
  #unusedName(wanted: string): string {
    const taken = new Set([...this.seats, ...this.guests.values()].map(({ name }) => name));
    let name = wanted;
    for (let n = 2; taken.has(name); n++) name = `${wanted} (${n})`;
    return name;
  }

  #collectStakes(): void {
    for (const seat of this.seats) seat.purse = seat.purse.minus(STAKE);
    this.pot = this.pot.plus(STAKE.times(this.seats.length));
  }

  #lay(play: Play): void {
    const { seats } = this;
    const seatOf = ({ by }: Play) => seats.findIndex(({ id }) => id === by);
    const left = this.hands.get(play.by)?.filter((card) => card !== play.card) ?? [];
    this.hands.set(play.by, left);
    this.trick = withPlay(this.trick, play, seats.length);
    if (this.trick.length < seats.length) {
      this.#passTurn(seats[(seatOf(play) + 1) % seats.length]);
      return;
    }
    const taker = seats[seatOf(this.trick.toSorted((a, b) => lowestFirst(b.card, a.card))[0])];
    taker.tricks++;
    this.news += ` ${taker.name} takes the trick.`;
    if (left.length > 0) this.#passTurn(taker);
    // The last trick breaks a tie.
    else
      this.#payOut(seats.reduce((best, seat) => (seat.tricks > best.tricks ? seat : best), taker));
  }

  #passTurn({ id }: Seat): void {
    this.turn = { of: id, ends: new Date(Date.now() + TURN_MS) };
    this.jobs.set("turn", { at: this.turn.ends }, "playForSleeper", id);
  }

  #payOut(winner: Seat): void {
    winner.purse = winner.purse.plus(this.pot);
    this.news += ` ${winner.name} wins $${this.pot.toFixed(2)}.`;
    this.pot = new Decimal(0);
    this.turn = null;
    this.jobs.cancel("turn");
  }

  #summary(): TableSummary | undefined {
    const playing = this.turn !== null;
    const seats = playing ? this.seats.length : Math.min(this.online().length, MOST_SEATS);
    return seats > 0 ? { seats, playing } : undefined;
  }
}
