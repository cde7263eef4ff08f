import { Write } from "../storage/store.js";
import { coreOf } from "./core.js";
import type { StoredFields } from "./start/migrations.js";

/**
 * For tests of `static migrations`. Deletes the object's data, and stores `fields` as the deploy
 * before step `id` would have. Evict the object, and its next call runs that step and those after.
 *
 * @example
 * await runInDurableObject(stub.$raw, (object) => seedOldData(object, 2, { euros: 5 }));
 */
export async function seedOldData(object: object, id: number, fields: StoredFields): Promise<void> {
  const { migrations, lifecycle, loader, store, commits } = coreOf(object);
  migrations.forgetFrom(id);
  await lifecycle.clear("seedOldData()", false);
  migrations.run();
  // The list of fields is the proof of creation, for a class that has `onCreate`.
  const write = new Write();
  store.list(write, new Set());
  store.write(write);
  for (const { name } of loader.fields.visible()) Reflect.deleteProperty(object, name);
  Object.assign(object, fields);
  commits.now("code");
}
