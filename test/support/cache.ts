/** The platform's limit on the keys of one call. */
const KEYS_PER_CALL = 128;

/** Otherwise the copying would keep other events out, and hide races from the tests. */
const UNGATED = { allowConcurrency: true };

/** What each object's cache held after its last write, by id. */
const kept = new Map<string, { rows: [string, unknown][]; alarm: number | null }>();

/**
 * Gives an in-memory object back the rows and the alarm of its last wake, and keeps them for the
 * next. Call it before the constructor, so that it is underneath the library's guards.
 *
 * It copies after each write and not at eviction, since `ctx.abort()` gives no time to read.
 */
export function carryOver(ctx) {
  const { storage } = ctx;
  const id = ctx.id.toString();

  const { rows = [], alarm = null } = kept.get(id) ?? {};
  for (let at = 0; at < rows.length; at += KEYS_PER_CALL) {
    storage.put(Object.fromEntries(rows.slice(at, at + KEYS_PER_CALL)));
  }
  if (alarm !== null) storage.setAlarm(alarm);

  const list = storage.list.bind(storage);
  const getAlarm = storage.getAlarm.bind(storage);
  const waitUntil = ctx.waitUntil.bind(ctx);
  let due = false;
  let begun = 0;
  let newest = 0;
  async function copy() {
    // Writes with no await between them are durable as one, so none is copied without the rest.
    due = true;
    await undefined;
    due = false;
    const turn = ++begun;
    const [rows, alarm] = await Promise.all([list(UNGATED), getAlarm(UNGATED)]);
    // A read that missed the cache can end after a later one that did not.
    if (turn < newest) return;
    newest = turn;
    kept.set(id, { rows: [...rows], alarm });
  }
  const wrote = () => void (due || waitUntil(copy()));

  for (const name of ["put", "delete", "deleteAll", "setAlarm", "deleteAlarm"]) {
    const write = storage[name].bind(storage);
    storage[name] = (...args) => {
      wrote();
      return write(...args);
    };
  }
  const transaction = storage.transaction.bind(storage);
  storage.transaction = (...args) => transaction(...args).finally(wrote);
}
