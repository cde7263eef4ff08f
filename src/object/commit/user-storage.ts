import { fault } from "../../error.js";
import { ABSENT } from "../../state/host.js";
import { scan } from "../../storage/backend.js";
import { native, replaceMethods } from "../../storage/native.js";
import { USER_DATA } from "../../storage/store.js";
import { compareKeys } from "../../values/compare-keys.js";
import type { Plugin } from "../plugin.js";
import type { Bursts } from "./bursts.js";
import { FieldKeys, type KeyHost } from "./field-keys.js";
import type { Transactions } from "./transactions.js";

export interface StorageHost extends KeyHost {
  readonly bursts: Bursts;
  readonly transactions: Transactions;
  readonly plugins: readonly Plugin[];
  /** Until the fields are loaded, resolves when they are. */
  loading(): Promise<void> | undefined;
  deleteAll(): Promise<void>;
}

/** These vouch for every write so far, so the fields' changes must be among them. */
const AFTER_COMMIT = ["sync", "getCurrentBookmark", "onNextSessionRestoreBookmark"] as const;

const ONE_SELECT = /^\s*select\b[^;]*;?\s*$/i;

/** Replaces the methods of `ctx.storage` that could put memory and storage out of step. */
export function guardStorage(storage: DurableObjectStorage, host: StorageHost): void {
  const { store, commits } = host;
  const keys = new FieldKeys(host);
  const platform = native(storage);

  /** Starts to watch a transaction of the user's. Call the result when it has ended. */
  const watch = (): ((rolledBack: boolean) => void) => {
    const ends = [store.beginUserTransaction(), keys.beginTransaction()];
    return (rolledBack) => {
      store.backend.writeThrough?.(undefined);
      for (const end of ends.splice(0)) end(rolledBack);
      // What was committed inside is announced by the next commit.
      host.bursts.commitSoon();
    };
  };

  const afterCommit = (name: (typeof AFTER_COMMIT)[number]) => [
    name,
    async (...args: [never]) => {
      if (!store.inAnyTransaction) commits.commit();
      return await platform[name](...args);
    },
  ];

  guardAsync(host, keys, storage);
  replaceMethods(storage, {
    ...Object.fromEntries(AFTER_COMMIT.filter((name) => name in platform).map(afterCommit)),
    deleteAll: host.deleteAll,

    transaction: (closure: (txn: DurableObjectTransaction) => Promise<unknown>) =>
      host.transactions.alone(async () => {
        const ended = watch();
        let rolledBack = false;
        try {
          return await platform.transaction(async (txn) => {
            guardAsync(host, keys, txn);
            store.backend.writeThrough?.(txn);
            replaceMethods(txn, {
              rollback() {
                native(txn).rollback();
                rolledBack = true;
                // Such a `txn` takes no more writes, and those past it must not hold its puts.
                if (store.backend.writeThrough) ended(true);
              },
            });
            const value = await closure(txn);
            // The transaction is durable by itself, so the fields' changes must be in it.
            commits.commit();
            return value;
          });
        } catch (error) {
          rolledBack = true;
          throw error;
        } finally {
          ended(rolledBack);
        }
      }),

    transactionSync(closure: () => unknown) {
      const ended = watch();
      let rolledBack = true;
      try {
        const value = platform.transactionSync(closure);
        rolledBack = false;
        return value;
      } finally {
        ended(rolledBack);
      }
    },
  });
  if (store.sqlite) guardSync(host, keys, storage);
}

/** The asynchronous methods, which the storage and a transaction both have. */
function guardAsync(
  host: StorageHost,
  keys: FieldKeys,
  target: DurableObjectStorage | DurableObjectTransaction,
): void {
  const platform = native(target as DurableObjectTransaction);
  const alarm = (name: "setAlarm" | "deleteAlarm") => {
    return async (...args: [never]) => {
      if (host.plugins.some((plugin) => plugin.alarm)) {
        // The user has no alarm to delete, and runDurableObjectAlarm in their tests tries to.
        if (name === "deleteAlarm") return;
        throw fault("BAD_CONFIG", "setAlarm() would cancel the Scheduler's alarm. Use a job.");
      }
      host.store.beforeUserWrite([]);
      host.store.beforeAlarmWrite();
      host.commits.userWrote();
      return await platform[name](...args);
    };
  };
  const methods = {
    async get(key: string | string[], options?: DurableObjectGetOptions) {
      if (!Array.isArray(key)) {
        const field = keys.find(key);
        return field ? keys.read(field) : await platform.get(key, options);
      }
      const fields = key.flatMap((one) => keys.find(one) ?? []);
      const found = fields.map((field): [string, unknown] => [field.name, keys.read(field)]);
      const others = key.filter((one) => !keys.find(one));
      found.push(...(await platform.get(others, options)));
      const present = found.filter(([, value]) => value !== undefined);
      return new Map(present.sort(([a], [b]) => compareKeys(a, b)));
    },

    async list(options: DurableObjectListOptions = {}) {
      const lists = await Promise.all(keys.ranges(options).map((range) => platform.list(range)));
      const rows = lists.flatMap((list) => [...list]);
      return new Map(keys.listed(rows, options.limit));
    },

    async put(key: string | object, value?: unknown, options?: DurableObjectPutOptions) {
      if (typeof key === "object" && key !== null) {
        const { rest } = keys.write(Object.entries(key));
        return await platform.put(Object.fromEntries(rest), value as DurableObjectPutOptions);
      }
      if (keys.write([[key, value]]).rest[0]) await platform.put(key, value, options);
    },

    async delete(key: string | string[], options?: DurableObjectPutOptions) {
      const { rest, existed } = keys.write([key].flat().map((one) => [one, ABSENT]));
      const others = rest.map(([one]) => one);
      const count = existed + (others.length > 0 ? await platform.delete(others, options) : 0);
      return Array.isArray(key) ? count : count > 0;
    },
  };
  // In a constructor on the key-value back end, which keys are fields is not known yet.
  const whenKnown = ([name, method]: [string, (...args: never[]) => unknown]) => [
    name,
    (...args: never[]) => {
      const loading = host.store.sqlite ? undefined : host.loading();
      return loading ? loading.then(() => method(...args)) : method(...args);
    },
  ];
  replaceMethods(target, {
    ...Object.fromEntries(Object.entries(methods).map(whenKnown)),
    setAlarm: alarm("setAlarm"),
    deleteAlarm: alarm("deleteAlarm"),
  });
}

/** `storage.kv` and `storage.sql`. */
function guardSync(host: StorageHost, keys: FieldKeys, storage: DurableObjectStorage): void {
  const { store } = host;
  const kv = native(storage.kv);
  replaceMethods(storage.kv, {
    get(key: string) {
      const field = keys.find(key);
      if (!field) store.watcher?.read(USER_DATA);
      return field ? keys.read(field) : kv.get(key);
    },
    *list(options: SyncKvListOptions = {}) {
      store.watcher?.read(USER_DATA);
      let left = options.limit ?? Infinity;
      for (const range of keys.ranges(options)) {
        for (const row of scan(store.backend, range)) {
          for (const entry of keys.listed([row])) {
            yield entry;
            if (--left === 0) return;
          }
        }
      }
    },
    put(key: string, value: unknown) {
      if (keys.write([[key, value]]).rest[0]) kv.put(key, value);
    },
    delete(key: string) {
      const { rest, existed } = keys.write([[key, ABSENT]]);
      return rest[0] ? kv.delete(key) : existed > 0;
    },
  });
  const sql = native(storage.sql);
  replaceMethods(storage.sql, {
    exec(query: string, ...bindings: unknown[]) {
      const { watcher } = store;
      watcher?.read(USER_DATA);
      if (ONE_SELECT.test(query)) return sql.exec(query, ...bindings);
      if (watcher) {
        // Only running it tells whether a query such as `with …` writes.
        return store.storage.transactionSync(() => {
          const changes = (): unknown => sql.exec("select total_changes() as n").one().n;
          const before = changes();
          const cursor = sql.exec(query, ...bindings);
          return cursor.rowsWritten > 0 || changes() !== before ? watcher.refuseWrite() : cursor;
        });
      }
      host.beforeUserData();
      host.commits.userWrote();
      return sql.exec(query, ...bindings);
    },
  });
}
