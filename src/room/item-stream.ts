import { encodeOr } from "../live/codec.js";
import { ITEM_BATCH, ITEM_WINDOW } from "../live/frames.js";
import { expandHyperMap } from "../object/extension/changes.js";
import type { Generated } from "../object/extension.js";
import { unsendableResult } from "../values/sendable.js";
import { sendFrame } from "./sending.js";

/** Sends a generator's items to a client, no faster than it takes them. */
export class ItemStream {
  /** How many more items the client has room for. */
  #credit = ITEM_WINDOW;
  #isStopped = false;
  #resume: (() => void) | undefined;
  readonly #published: () => Promise<void> | undefined;

  /** Each item waits for `published`, so that it follows the patch of its changes. */
  constructor(published: () => Promise<void> | undefined) {
    this.#published = published;
  }

  more(): void {
    this.#credit = Math.min(this.#credit + ITEM_BATCH, ITEM_WINDOW);
    this.#resume?.();
  }

  stop(): void {
    this.#isStopped = true;
    this.#resume?.();
  }

  /** Resolves when the generator has ended, and throws what it throws. */
  async run(socket: WebSocket, id: number, method: string, items: Generated): Promise<void> {
    try {
      while (!this.#isStopped) {
        if (this.#credit === 0) {
          await new Promise<void>((resolve) => {
            this.#resume = resolve;
          });
          continue;
        }
        const { done, value } = await items.next();
        if (done) break;
        this.#credit--;
        const name = `an item of ${method}()`;
        const wire = encodeOr(unsendableResult, name, expandHyperMap(name, value));
        await this.#published();
        if (!this.#isStopped) sendFrame(socket, ["item", id, wire]);
      }
    } finally {
      await items.close();
    }
  }
}
