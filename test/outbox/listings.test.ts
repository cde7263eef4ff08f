import { Directory, Listing, MESSAGE_LIMITS } from "hyper-durable/outbox";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { loggedErrors, spawnRoom } from "../room/support.js";
import { failure, io } from "../support/objects.js";
import { Open } from "../support/open.js";
import { eventually, open, unreliable } from "./support.js";

class Unlisted extends Open {
  seats: number[] = [];
  notes = 0;
}

function setUp(options = {}, Base: any = Unlisted, Keeper: any = Directory) {
  const directory = open(Keeper);
  class Show extends Base {
    listing = new Listing(this as any, {
      in: "SQLITE",
      name: directory.name,
      summary: () => ({ sold: this.seats.length }),
      ...options,
    });
  }
  const show = open(Show);
  const shows = (summary) => eventually(() => directory.stub.get(show.name), summary);
  return { directory, show, Show, shows };
}

it("lists an object, follows its changes, and takes it out after destroy", async () => {
  const { directory, show, shows } = setUp();
  await show.stub.seats;
  await shows({ sold: 0 });
  await show.call((self) => self.seats.push(1));
  await shows({ sold: 1 });
  await show.stub.reset();
  await shows({ sold: 0 });
  await show.stub.destroy();
  await show.evict();
  await eventually(() => directory.stub.list(), new Map());
  await show.idle();
  expect(await show.rows()).toEqual(new Map());
});

it("costs the directory few rows for many changes, and nobody any for an unchanged summary", async () => {
  const { directory, show, shows } = setUp();
  await show.stub.seats;
  await shows({ sold: 0 });
  const rows = await directory.rowsWritten(async () => {
    for (let n = 0; n < 300; n++) await show.call((self) => self.seats.push(n));
    await shows({ sold: 300 });
  });
  expect(rows).toBeLessThanOrEqual(60);
  await eventually(() => show.onDisk((storage) => storage.getAlarm()), null);
  expect(await show.rowsWritten(() => show.stub.setNotes(1))).toBe(1);
});

it("never shows what was rolled back, and waits for a directory that is down", async () => {
  const [link, seen] = [{ is: "down" }, []];
  class Watched extends unreliable(Directory, link) {
    listed(key, summary) {
      seen.push(summary.sold);
      super.listed(key, summary);
    }
  }
  const { show, shows } = setUp({}, Unlisted, Watched);
  await show.call((self) => self.seats.push(1));
  const undone = show.call((self) =>
    self.transaction(async () => {
      await self.transaction(() => self.seats.push(2, 3, 4));
      await io(5);
      throw new Error("No");
    }),
  );
  await failure(undone);
  await show.call((self) => self.transaction(() => self.seats.push(2)));
  await show.evict();
  link.is = "up";
  await shows({ sold: 2 });
  expect(seen).toEqual([2]);
});

it("lists an object from before its class had a listing when it next starts", async () => {
  const { directory, Show } = setUp();
  const old = open(Unlisted);
  await old.stub.setSeats([1, 2]);
  await old.deploy(Show);
  await old.stub.notes;
  await eventually(() => directory.stub.list(), new Map([[old.name, { sold: 2 }]]));
});

it("follows SQL, stays out for undefined, and can be refreshed", async () => {
  let [object, extra]: any = [undefined, 0];
  class Tabled extends Unlisted {
    onStart() {
      object = this;
      this.storage.sql.exec("create table if not exists t (n)");
    }
  }
  const summary = () =>
    object.storage.sql.exec("select count(*) as n from t").one().n + extra || undefined;
  const { show, shows } = setUp({ summary }, Tabled);
  await show.call((self) => void self.storage.sql.exec("insert into t values (1)"));
  await shows(1);
  extra = -1;
  await show.call((self) => self.listing.refresh());
  await eventually(() => show.call((self) => self.storage.getAlarm()), null);
  await shows(null);
});

it("calls another method, in an object that a function picks", async () => {
  class Lobby extends Open {
    heard: unknown[] = [];
    count(...args) {
      this.heard.push(args);
    }
  }
  const lobby = open(Lobby);
  const { show } = setUp({ method: "count", name: (key) => key && lobby.name });
  await show.stub.seats;
  await eventually(() => lobby.stub.heard, [[show.name, { sold: 0 }]]);
});

it("reports a summary that cannot be sent, and stores the call's changes", async () => {
  const logged = loggedErrors();
  const { show } = setUp({ summary: async () => 1 });
  await show.stub.setNotes(2);
  expect([await show.woken((self) => self.notes), `${logged[0]}`]).toEqual([
    2,
    expect.stringMatching(/summary.*must not be async/s),
  ]);
});

it.each([{ in: "SHOWZ" }, { summary: 1 }, { name: 5 }])(
  "refuses the options %j",
  async (options) => {
    expect((await failure(setUp(options).show.stub.notes)).code).toBe("BAD_CONFIG");
  },
);

it("pages and counts a directory, and refuses a page that is too large", async () => {
  const { stub, inside, evict } = open(Directory);
  await inside((self) => {
    for (let n = 0; n <= MESSAGE_LIMITS.pageEntries; n++) self.listed(`2026/${n}`, n);
    for (const key of ["2027/a", "2027/b", "2027/c"]) self.listed(key, { key });
    return self.persist();
  });
  await evict();
  const keys = async (options) => [...(await stub.list({ prefix: "2027/", ...options })).keys()];
  expect(await keys({ limit: 2 })).toEqual(["2027/a", "2027/b"]);
  expect(await keys({ startAfter: "2027/b" })).toEqual(["2027/c"]);
  expect([await stub.count(), await stub.count({ prefix: "2027/" })]).toEqual([10_004, 3]);
  expect((await failure(stub.list())).message).toMatch(/Page with limit/);
});

it("stays out after destroy, though a refresh follows in that wake or the next", async () => {
  const link = { is: "up" };
  class Refreshing extends Unlisted {
    onStart() {
      (this as any).listing.refresh();
    }
  }
  const keeper = unreliable(Directory, link);
  const { show, shows } = setUp({ summary: () => "here" }, Refreshing, keeper);
  await show.stub.seats;
  await shows("here");
  link.is = "down";
  await show.call(async (self) => {
    await self.destroy();
    self.listing.refresh();
  });
  await show.evict();
  link.is = "up";
  await shows(null);
  await show.idle();
  expect(await show.rows()).toEqual(new Map());
  await show.stub.setNotes(1);
  await shows("here");
});

it("lists a room that has no fields, by its connections", async () => {
  const directory = open(Directory);
  class Chat extends HyperRoom<any> {
    listing = new Listing(this as any, {
      in: "SQLITE",
      name: directory.name,
      summary: () => [...this.getConnections()].length,
    });
    onConnect() {
      this.listing.refresh();
    }
  }
  await spawnRoom(Chat).ready();
  await eventually(async () => [...(await directory.stub.list()).values()], [1]);
});

it.each([
  ["ab", "ba", [1, 1, 0]],
  ["abc", "bc", [0, 1, 1]],
  ["ab", "cab", [1, 1, 1]],
])("follows a deploy that changes the Listings from %s to %s", async (before, after, counts) => {
  const directories = { a: open(Directory), b: open(Directory), c: open(Directory) };
  const listedIn = (letters) =>
    class extends Unlisted {
      #listings = [...letters].map(
        (letter) =>
          new Listing(this as any, {
            in: "SQLITE",
            name: directories[letter].name,
            summary: () => this.#listings.length > 0,
          }),
      );
    };
  const show = open(listedIn(before));
  await show.stub.setNotes(1);
  await show.idle();
  await show.deploy(listedIn(after));
  await show.stub.setNotes(2);
  await show.idle();
  const listed = Object.values(directories).map(({ stub }) => stub.count());
  expect(await Promise.all(listed)).toEqual(counts);
});

it("never shows SQL that the platform's own transaction took back", async () => {
  class Rows extends Unlisted {
    static migrations = [{ id: 1, sql: "create table sold (n)" }];
  }
  const directory = open(Directory);
  class Show extends Rows {
    listing = new Listing(this as any, {
      in: "SQLITE",
      name: directory.name,
      summary: () => this.storage.sql.exec("select count(*) as n from sold").one().n,
    });
  }
  const show = open(Show);
  await show.call((self) =>
    self.storage.transaction(async (txn) => {
      self.storage.sql.exec("insert into sold values (1)");
      await self.persist();
      txn.rollback();
    }),
  );
  await show.idle();
  expect(await directory.stub.get(show.name)).toBe(0);
});
