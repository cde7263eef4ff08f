import { encode, type Wire } from "../live/codec.js";
import { diff, same } from "../live/patch.js";
import type { Extension } from "../object/extension.js";
import { portable } from "../state/map/hyper-map.js";
import { PREFIX } from "../storage/layout.js";
import { closeFor } from "./closing.js";
import { attach, attachmentOf, isOpen, sendFrame } from "./connection.js";

/** The platform's tag on each live client's socket. */
export const LIVE_TAG = `${PREFIX}live`;

/** Keeps the `sync` fields of live clients equal to the last commit. */
export class Sync {
  readonly #room: Extension;
  /** What the live clients hold. It is not kept while there are none. */
  #sent: Wire[] | undefined;

  constructor(room: Extension) {
    this.#room = room;
  }

  /** Differs when a deploy may have changed the state with no commit. */
  get #shape(): string {
    const { migrated, options } = this.#room;
    return `${migrated}:${options.sync}`;
  }

  /** Gives a new client the state, and every patch from then on. */
  join(socket: WebSocket): void {
    this.#room.commit();
    this.#sendState([socket]);
  }

  #sendState(clients: WebSocket[]): void {
    this.#sent ??= this.#read();
    for (const client of clients) attach(client, { shape: this.#shape });
    sendFrame(clients, ["state", this.#sent]);
  }

  /** After hibernation the clients hold what storage does, unless waking has changed that. */
  wake(): void {
    const { options } = this.#room;
    this.#withClients((clients) => {
      const reshaped = clients.some((client) => attachmentOf(client).shape !== this.#shape);
      // A default that is not stored may differ from one wake to the next.
      const fromDefault = options.sync.some((name) => !this.#room.field(name)?.last.stored);
      this.#sent = this.#read();
      if (reshaped || fromDefault) this.#sendState(clients);
    });
  }

  committed(names: readonly string[]): void {
    if (!this.#room.options.sync.some((name) => names.includes(name))) return;
    this.#withClients((clients) => {
      const old = this.#sent;
      const next = this.#read(names);
      this.#sent = next;
      // A constructor's callback can commit before `wake` has read what the clients hold.
      if (!old) this.#sendState(clients);
      else if (!same(old, next)) sendFrame(clients, ["patch", diff(old, next)]);
    });
  }

  /** A commit has happened whatever goes wrong here, so a failure is the clients' alone. */
  #withClients(work: (clients: WebSocket[]) => void): void {
    const clients = this.#room.ctx
      .getWebSockets(LIVE_TAG)
      .filter((socket) => isOpen(socket) && attachmentOf(socket).shape);
    try {
      if (clients.length > 0) work(clients);
      else this.#sent = undefined;
    } catch (error) {
      this.#sent = undefined;
      for (const client of clients) closeFor(client, error);
    }
  }

  /** The `sync` fields as one object. Given the names that changed, it encodes only those. */
  #read(changed?: readonly string[]): Wire[] {
    const { options } = this.#room;
    const sent = changed && this.#sent;
    const state: Wire[] = ["Object"];
    for (const name of new Set(options.sync)) {
      const field = this.#room.field(name);
      if (!field?.isVisible) continue;
      const known = sent && !changed.includes(name);
      const kept = known && sent.find((_, at) => at > 0 && at % 2 === 0 && sent[at - 1] === name);
      // Each entry of a HyperMap may be as deep as a field.
      state.push(name, kept || encode(portable(field.label, field.read()), -1));
    }
    return state;
  }
}
