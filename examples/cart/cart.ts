import { desc, eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/durable-sqlite";
import { migrate } from "drizzle-orm/durable-sqlite/migrator";
import { HyperDurable, HyperError, type OptionsOf } from "hyper-durable";
import { enableAdmin } from "hyper-durable/admin";
import { Scheduler } from "hyper-durable/schedule";
import type { Env } from "./env.js";
import { type CartEvent, publish } from "./events.js";
import * as input from "./input.js";
import { items, migrations, orders } from "./tables.js";

const SEVEN_DAYS = 7 * 24 * 3600_000;

export class Cart extends HyperDurable<Env> {
  static options = { atomic: ["checkOut"] } satisfies OptionsOf<Cart>;

  /** These two come from the object's name, `owner/id`. */
  owner = "";
  id = "";
  /** What is left to spend. */
  budget = 0;
  /** Counts the changes, so that a listener can tell a late or repeated event. */
  version = 0;
  jobs = new Scheduler(this);
  #db = drizzle(this.storage);

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    enableAdmin(this);
  }

  /** `$init` runs this once. Until then the cart takes no call and stores nothing. */
  onCreate(cart: { budget: number }): void {
    this.budget = input.check(input.budget, cart.budget);
    this.#putOffExpiry();
  }

  override async onStart(): Promise<void> {
    this.#readName();
    await migrate(this.#db, migrations);
  }

  read() {
    this.#putOffExpiry();
    const { id, budget, version } = this;
    const lines = this.#db.select().from(items).orderBy(items.sku).all();
    const total = lines.reduce((sum, line) => sum + line.price * line.quantity, 0);
    const latest = this.#db.select().from(orders).orderBy(desc(orders.number)).limit(10).all();
    return { id, budget, version, items: lines, total, orders: latest };
  }

  add(sku: string, more: number) {
    const price = input.PRICES[input.check(input.sku, sku)];
    const held = this.#find(sku)?.quantity ?? 0;
    const quantity = input.check(input.quantity, held + input.check(input.quantity, more));
    this.#db
      .insert(items)
      .values({ sku, quantity, price })
      .onConflictDoUpdate({ target: items.sku, set: { quantity } })
      .run();
    return this.#changed("ADDED");
  }

  update(sku: string, quantity: number) {
    input.check(input.quantity, quantity);
    if (!this.#find(sku)) throw noSuchItem();
    this.#db.update(items).set({ quantity }).where(eq(items.sku, sku)).run();
    return this.#changed("UPDATED");
  }

  remove(sku: string) {
    if (!this.#find(sku)) throw noSuchItem();
    this.#db.delete(items).where(eq(items.sku, sku)).run();
    return this.#changed("REMOVED");
  }

  /** Atomic: a throw takes back the rows, the fields and the job that would have announced the order. */
  checkOut() {
    const { items: lines, total } = this.read();
    if (lines.length === 0) {
      const message = "The cart is empty. Add an item, and check out with a new key";
      throw new HyperError(message, { status: 409, code: "EMPTY" });
    }
    const order = this.#db.insert(orders).values({ items: lines, total }).returning().get();
    this.#db.delete(items).run();
    this.budget -= total;
    this.#changed("CHECKED_OUT");
    // The last step can fail, as a payment would.
    if (this.budget < 0) {
      const message = `The order is ${-this.budget} cents over budget. Remove something, and check out with a new key`;
      throw new HyperError(message, { status: 402, code: "OVER_BUDGET" });
    }
    return order;
  }

  /** The job holds no address, or a copy's jobs would write to the original's listeners. */
  async announce({ kind, cart }: Pick<CartEvent, "kind" | "cart">): Promise<void> {
    const { owner, id } = this;
    await publish(this.env, { kind, owner, cartId: id, cart: { ...cart, id } });
  }

  /** At every start, since an import may have brought the fields of another cart. */
  #readName(): void {
    const stored = `${this.owner}/${this.id}`;
    // An object that was woken by its id is not told its name, but can check the one that it has.
    const isOwn = (): boolean => this.env.CARTS.idFromName(stored).equals(this.ctx.id);
    const name = this.ctx.id.name ?? (isOwn() ? stored : "");
    this.id = name.slice(name.lastIndexOf("/") + 1);
    this.owner = name.slice(0, -this.id.length - 1);
  }

  /** A job commits with the change, so its event is neither sent early nor lost in a crash. */
  #changed(kind: CartEvent["kind"]) {
    this.version++;
    const cart = this.read();
    this.jobs.set(`announce ${this.version}`, { in: 0 }, "announce", { kind, cart });
    return cart;
  }

  #putOffExpiry(): void {
    this.jobs.set("expire", { in: SEVEN_DAYS }, "destroy");
  }

  #find(sku: string) {
    return this.#db.select().from(items).where(eq(items.sku, sku)).get();
  }
}

function noSuchItem(): HyperError {
  return new HyperError("That item is not in the cart", { status: 404, code: "NO_SUCH_ITEM" });
}
