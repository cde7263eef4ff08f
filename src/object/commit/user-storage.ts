import { fault } from "../../error.js";
import { ABSENT } from "../../state/host.js";
import { scan } from "../../storage/backend.js";
import { native, replaceMethods } from "../../storage/native.js";
import { execAndCheck } from "../../storage/sql-writes.js";
import { USER_DATA } from "../../storage/store.js";
import type { OpenTransaction } from "../../storage/undo-log.js";
import { compareKeys } from "../../values/compare-keys.js";
import type { Parts } from "../parts.js";
import type { Plugin } from "../plugin.js";
import { findField, listedRows, rangesToList, readField, writeFields } from "./field-keys.js";

/** These vouch for every write so far, so the fields' changes must be among them. */
const AFTER_COMMIT = ["sync", "getCurrentBookmark", "onNextSessionRestoreBookmark"] as const;

const ONE_SELECT = /^\s*select\b[^;]*;?\s*$/i;

/** Replaces the methods of `ctx.storage` that could put memory and storage out of step. */
export function guardStorage(host: Parts): void {
  const { store, commits } = host;
  const { storage } = host.ctx;
  const platform = native(storage);

  /** A rollback takes back rows and puts. Other changes stay in memory, and are written again. */
  const end = (open: OpenTransaction, rolledBack: boolean): void => {
    store.backend.writeThrough?.(undefined);
    if (rolledBack) void store.undo.rollBack(open);
    else store.undo.commit(open);
    commits.soon();
    if (open.steps.length > 0) commits.beforeMessage();
  };

  const afterCommit = (name: (typeof AFTER_COMMIT)[number]) => [
    name,
    async (...args: [never]) => {
      if (!store.undo.isOpen) commits.now("code");
      return await platform[name](...args);
    },
  ];

  guardAsync(host, storage);
  replaceMethods(storage, {
    ...Object.fromEntries(AFTER_COMMIT.filter((name) => name in platform).map(afterCommit)),
    deleteAll: () => host.lifecycle.clear("deleteAll()", true),

    transaction: (closure: (txn: DurableObjectTransaction) => Promise<unknown>) =>
      host.transactions.runExclusively(async () => {
        const open = store.undo.begin("platform");
        let rolledBack = false;
        try {
          return await platform.transaction(async (txn) => {
            guardAsync(host, txn);
            store.backend.writeThrough?.(txn);
            replaceMethods(txn, {
              rollback() {
                native(txn).rollback();
                rolledBack = true;
                // What is written from here on stays, so it must not hold the transaction's puts.
                end(open, true);
              },
            });
            const value = await closure(txn);
            // The transaction is durable by itself, so the fields' changes must be in it.
            commits.now("code");
            return value;
          });
        } catch (error) {
          rolledBack = true;
          throw error;
        } finally {
          end(open, rolledBack);
        }
      }),

    transactionSync(closure: () => unknown) {
      const open = store.undo.begin("platform");
      let rolledBack = true;
      try {
        const value = platform.transactionSync(closure);
        rolledBack = false;
        return value;
      } finally {
        end(open, rolledBack);
      }
    },
  });
  if (store.sqlite) guardSync(host, storage);
}

/** The asynchronous methods, which the storage and a transaction both have. */
function guardAsync(host: Parts, target: DurableObjectStorage | DurableObjectTransaction): void {
  const platform = native(target as DurableObjectTransaction);
  const sharedAlarm = (): Plugin["alarm"] => host.plugins.find((plugin) => plugin.alarm)?.alarm;
  const alarm = (name: "setAlarm" | "deleteAlarm") => {
    return async (...args: [never]) => {
      const shared = sharedAlarm();
      if (shared?.own) {
        if (!host.loader.isLoaded) await host.lifecycle.loaded;
        return shared.own.set(name === "setAlarm" ? (args[0] ?? Number.NaN) : null);
      }
      if (shared) {
        // The user has no alarm to delete, and runDurableObjectAlarm in their tests tries to.
        if (name === "deleteAlarm") return;
        throw fault(
          "BAD_CONFIG",
          "setAlarm() has no alarm() to run. Use a job, or add that method.",
        );
      }
      host.store.beforeUserWrite([]);
      host.store.beforeAlarmWrite();
      host.commits.markUserWrite();
      return await platform[name](...args);
    };
  };
  const methods = {
    async get(key: string | string[], options?: DurableObjectGetOptions) {
      if (!Array.isArray(key)) {
        const field = findField(host, key);
        return field ? readField(host, field) : await platform.get(key, options);
      }
      const fields = key.flatMap((one) => findField(host, one) ?? []);
      const found = fields.map((field): [string, unknown] => [field.name, readField(host, field)]);
      const others = key.filter((one) => !findField(host, one));
      found.push(...(await platform.get(others, options)));
      const present = found.filter(([, value]) => value !== undefined);
      return new Map(present.sort(([a], [b]) => compareKeys(a, b)));
    },

    async list(options: DurableObjectListOptions = {}) {
      const lists = await Promise.all(
        rangesToList(host, options).map((range) => platform.list(range)),
      );
      const rows = lists.flatMap((list) => [...list]);
      return new Map(listedRows(host, rows, options.limit));
    },

    async put(key: string | object, value?: unknown, options?: DurableObjectPutOptions) {
      if (typeof key === "object" && key !== null) {
        const { rest } = writeFields(host, Object.entries(key));
        return await platform.put(Object.fromEntries(rest), value as DurableObjectPutOptions);
      }
      if (writeFields(host, [[key, value]]).rest[0]) await platform.put(key, value, options);
    },

    async delete(key: string | string[], options?: DurableObjectPutOptions) {
      const { rest, existed } = writeFields(
        host,
        [key].flat().map((one) => [one, ABSENT]),
      );
      const others = rest.map(([one]) => one);
      const count = existed + (others.length > 0 ? await platform.delete(others, options) : 0);
      return Array.isArray(key) ? count : count > 0;
    },
  };
  // In a constructor on the key-value back end, which keys are fields is not known yet.
  const whenKnown = ([name, method]: [string, (...args: never[]) => unknown]) => [
    name,
    (...args: never[]) => {
      const isKnown = host.store.sqlite || host.loader.isLoaded;
      return isKnown ? method(...args) : host.lifecycle.loaded.then(() => method(...args));
    },
  ];
  replaceMethods(target, {
    ...Object.fromEntries(Object.entries(methods).map(whenKnown)),
    async getAlarm(options?: DurableObjectGetAlarmOptions) {
      const own = sharedAlarm()?.own;
      if (own && !host.loader.isLoaded) await host.lifecycle.loaded;
      return await (own ? own.get() : platform.getAlarm(options));
    },
    setAlarm: alarm("setAlarm"),
    deleteAlarm: alarm("deleteAlarm"),
  });
}

/** `storage.kv` and `storage.sql`. */
function guardSync(host: Parts, storage: DurableObjectStorage): void {
  const { store } = host;
  const kv = native(storage.kv);
  replaceMethods(storage.kv, {
    get(key: string) {
      const field = findField(host, key);
      if (!field) store.watcher?.read(USER_DATA);
      return field ? readField(host, field) : kv.get(key);
    },
    *list(options: SyncKvListOptions = {}) {
      store.watcher?.read(USER_DATA);
      let left = options.limit ?? Infinity;
      for (const range of rangesToList(host, options)) {
        for (const row of scan(store.backend, range)) {
          for (const entry of listedRows(host, [row])) {
            yield entry;
            if (--left === 0) return;
          }
        }
      }
    },
    put(key: string, value: unknown) {
      if (writeFields(host, [[key, value]]).rest[0]) kv.put(key, value);
    },
    delete(key: string) {
      const { rest, existed } = writeFields(host, [[key, ABSENT]]);
      return rest[0] ? kv.delete(key) : existed > 0;
    },
  });
  const sql = native(storage.sql);
  replaceMethods(storage.sql, {
    exec(query: string, ...bindings: unknown[]) {
      const { watcher } = store;
      watcher?.read(USER_DATA);
      if (ONE_SELECT.test(query)) return sql.exec(query, ...bindings);
      let cursor: unknown;
      const run = (onWrite: () => void): void => {
        cursor = execAndCheck(sql, query, bindings, onWrite);
      };
      // Only running a query tells whether it writes, so one that may not is ready to be taken back.
      if (watcher) store.storage.transactionSync(() => run(() => watcher.refuseWrite()));
      else {
        if (!host.loader.isLoaded) store.noteIfEmpty();
        run(() => {
          if (host.lifecycle.isCreated) host.migrations.storeMark();
          host.commits.markUserWrite();
        });
      }
      return cursor;
    },
  });
}
