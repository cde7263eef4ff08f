import { exportObject, importObject } from "hyper-durable/admin";
import { expect, it } from "vitest";
import { sqlLines } from "../../src/admin/sql/dump.js";
import { SqlRestore } from "../../src/admin/sql/restore.js";
import { native } from "../../src/storage/native.js";
import { failure } from "../support/objects.js";
import { spawnOpen } from "../support/open.js";
import { Bare, bodyOf, HEADER, sealed, textOf } from "./support.js";

function database() {
  const object = spawnOpen(Bare);
  const sql = (query) => object.call((self) => [...self.storage.sql.exec(query).raw()]);
  return { ...object, sql };
}

/** Copies a database, over one that has the same already, and compares these queries. */
async function copied(setUp: string, ...queries: string[]) {
  const [from, to] = [database(), database()];
  await from.sql(setUp);
  const text = await textOf(from.stub);
  await importObject(to.stub, text);
  await importObject(to.stub, text, { replace: true });
  const schema =
    "select type, name, sql from sqlite_master where name not like '\\_%' escape '\\' order by name";
  for (const query of [schema, ...queries]) {
    const rows = await from.sql(query);
    expect(rows.length, query).toBeGreaterThan(0);
    expect(await to.sql(query), query).toEqual(rows);
  }
  expect(bodyOf(await textOf(to.stub))).toEqual(bodyOf(text));
  return to;
}

it("keeps the type and every bit of each cell, and the rowids", async () => {
  await copied(
    `create table t (v);
     insert into t values (9223372036854775807), (-9223372036854775808), (9007199254740993), (1), (1.0),
       (0.1 + 0.2), (1e300), (9e999), (-9e999), (-0.0), (5e-324), ('1'), (''), (char(65279, 0, 128512)),
       (cast(x'ff00eda080' as text)), (x''), (x'00ff'), (null);
     delete from t where rowid = 4; insert into t (rowid, v) values (-5, 1), (9007199254740995, 2)`,
    "select cast(rowid as text), typeof(v), quote(v), hex(v) from t",
  );
});

it("keeps indexes, views, triggers, sequences and foreign keys, and fires no trigger", async () => {
  const to = await copied(
    `create table child (code references parent (code) on delete cascade, twice as (code || code) stored);
     create table parent (id integer primary key autoincrement, code text not null);
     create unique index by_code on parent (code);
     create table log (line); create view codes as select code from parent;
     create trigger logged after insert on parent begin insert into log values (new.code); end;
     insert into parent (code) values ('a'), ('b'), ('c'); insert into child values ('a');
     delete from parent where code = 'c'`,
    "select * from log",
    "select * from child",
    "select * from codes",
  );
  expect(await to.sql("insert into parent (code) values ('d') returning id")).toEqual([[4]]);
  expect(await to.sql("select count(*) from log")).toEqual([[4]]);
  expect((await failure(to.sql("insert into child values ('z')"))).message).toMatch(/FOREIGN KEY/);
});

it("reads every row of tables with awkward names and keys", async () => {
  const count = "with recursive n(i) as (select 1 union all select i + 1 from n where i < 300)";
  await copied(
    `create table "a ""b""" ("__proto__" text, "rowid" int, "$x y" any, "7" real) strict;
     create table w (k text collate nocase, j, primary key (k collate binary, j desc)) without rowid;
     create table d (id integer primary key desc, v); create table big (id text primary key, v);
     ${count} insert into "a ""b""" select i, 1, x'01', i from n;
     ${count} insert into w select iif(i % 2, 'a', 'A') || (i % 7), iif(i % 3, i, i || '') from n;
     ${count} insert into d select 500 - i, i from n;
     ${count} insert into big select i, iif(i % 50 < 5, zeroblob(400000), i) from n`,
    'select _rowid_, "__proto__", "7" from "a ""b"""',
    "select k, quote(j) from w",
    "select rowid, * from d",
    "select id, length(v) from big",
  );
});

it("keeps full-text and spatial indexes", async () => {
  await copied(
    `create virtual table notes using fts5(title, body unindexed, tokenize = 'porter');
     insert into notes (notes, rank) values ('rank', 'bm25(10.0, 5.0)');
     insert into notes (rowid, title, body) values (7, 'Running ducks', 'x'), (9, 'Geese', 'y');
     create table posts (id integer primary key, text); insert into posts values (3, 'a quiet pond');
     create virtual table "using it" using fts5(text, content=posts, content_rowid=id);
     insert into "using it" ("using it") values ('rebuild');
     create virtual table words using fts5vocab(notes, row);
     create virtual table places using rtree(id, x1, x2, +name); insert into places values (1, 0.1, 0.3, 'here')`,
    "select rowid, body, rank from notes('run')",
    `select rowid from "using it"('pond')`,
    "select * from words",
    "select * from places where x1 < 0.2",
  );
});

it("names a table whose rows cannot be read back", async () => {
  const { sql, stub } = database();
  await sql("create virtual table secret using fts5(text, content='')");
  expect((await failure(exportObject(stub))).message).toMatch(/Cannot export the table secret/);
});

it("refuses a broken foreign key, and keeps the old tables", async () => {
  const { sql, stub } = database();
  await sql("create table old (n); insert into old values (1)");
  const file = await sealed([
    HEADER,
    { type: "schema", sql: "create table t (id integer primary key, up references t)" },
    { type: "row", table: "t", values: { id: 1, up: 2 } },
  ]);
  expect((await failure(importObject(stub, file, { replace: true }))).message).toMatch(
    /a row of t refers/,
  );
  expect(await sql("select n from old")).toEqual([[1]]);
});

it("replaces a table on which the app has left a cursor open", async () => {
  const [from, to] = [database(), database()];
  await from.sql("create table t (n); insert into t values (3)");
  await to.sql("create table t (n); insert into t values (1), (2), (4)");
  const cursors = [];
  await to.call((self) => void cursors.push(self.storage.sql.exec("select * from t")));
  await importObject(to.stub, await exportObject(from.stub), { replace: true });
  expect([await to.sql("select n from t"), cursors.length]).toEqual([[[3]], 1]);
});

const upTo = (count) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;

it("keeps a table with as many columns as the platform allows", async () => {
  const names = Array.from({ length: 100 }, (_, at) => `c${at}`);
  await copied(
    `create table wide (${names}); ${upTo(40)} insert into wide select ${names.map((_, at) => `i + ${at}`)} from n;
     delete from wide where rowid = 2; update wide set rowid = 9007199254740995 where rowid = 3`,
    "select * from wide",
    "select cast(rowid as text), c99 from wide",
  );
});

it.each([
  ["a rowid", 100, (names) => `(${names})`],
  ["a rowid", 60, (names) => `(${names})`],
  ["a generated column", 99, (names) => `(twice as (2), ${names})`],
  ["a key", 100, ([id, ...rest]) => `(${id} integer primary key, ${rest})`],
  ["no rowid", 100, ([id, ...rest]) => `(${id} primary key, ${rest}) without rowid`],
])("keeps a table with %s and %i columns whose names fill a statement", async (_, count, shape) => {
  const length = Math.floor(99_800 / count);
  const names = Array.from({ length: count }, (_, at) => `c${at}`.padEnd(length - 1, "x"));
  const [from, to] = [database(), database()];
  await from.sql(`create table wide ${shape(names)}`);
  await from.sql(
    `${upTo(40)} insert into wide select ${names.map((_, at) => `i + ${at}`)} from n;
     delete from wide where ${names[0]} in (1, 7)`,
  );
  const text = await textOf(from.stub);
  await importObject(to.stub, text);
  expect(await to.sql("select * from wide")).toEqual(await from.sql("select * from wide"));
  expect([bodyOf(text).length, bodyOf(await textOf(to.stub))]).toEqual([39, bodyOf(text)]);
});

it("keeps tables that are only named like a full-text index's own", async () => {
  await copied(
    `create table posts_content (id integer primary key, text); insert into posts_content values (3, 'a pond');
     create table posts_docsize (n); insert into posts_docsize values (1);
     create virtual table posts using fts5(text, content=posts_content, content_rowid=id, columnsize=0);
     insert into posts (posts) values ('rebuild')`,
    "select * from posts_content",
    "select * from posts_docsize",
    "select rowid from posts('pond')",
  );
});

it("keeps tables that are only named like the platform's", async () => {
  await copied(
    "create table t (n); create table __miniflare_notes (n); insert into __miniflare_notes values (1)",
    "select * from __miniflare_notes",
  );
});

it.each(["text, -- No copy\n content=''", "text, /* No copy */ content = ''", "text, cont=[]"])(
  "names a full-text index that keeps no text, spelled as %j",
  async (options) => {
    const { sql, stub } = database();
    await sql(`create virtual table secret using fts5(${options})`);
    expect((await failure(exportObject(stub))).message).toMatch(/Cannot export the table secret/);
  },
);

it("keeps a trigger on a view, and a view of a table that has gone", async () => {
  const to = await copied(
    `create table t (n); create table gone (n); create view v as select n from t;
     create view stale as select n from gone; drop table gone;
     create trigger adds instead of insert on v begin insert into t values (new.n); end`,
  );
  expect(await to.sql("insert into v values (1); select * from t")).toEqual([[1]]);
});

it("replaces tables whose foreign keys forbid a delete", async () => {
  await copied(
    `create table child (up not null references parent on delete set null);
     create table parent (id integer primary key); insert into parent values (1); insert into child values (1)`,
    "select * from child",
  );
});

it("replaces a long chain of rows whose deletes cascade", async () => {
  await copied(
    `create table t (id integer primary key, up integer references t on delete cascade);
     ${upTo(2000)} insert into t select i, nullif(i - 1, 0) from n`,
    "select * from t",
  );
});

it.each([
  "(id integer primary key, up not null references t on delete cascade)",
  "(id integer primary key, up references t on delete cascade check (up is not null))",
  "(id integer primary key, up references t on delete set null check (up is not null))",
  "(id integer primary key, up not null references t on delete set null)",
  "(id integer primary key, up default 0 references t on delete set default check (up > 0))",
  "(id integer primary key, up not null references t on delete restrict)",
  "(id primary key, up not null references t on delete cascade deferrable initially deferred) without rowid",
])("replaces a table that refers to itself: %s", async (columns) => {
  const to = await copied(
    `create table t ${columns}; ${upTo(200)} insert into t select i, max(i - 1, 1) from n`,
    "select * from t",
  );
  expect(await to.sql("select name from sqlite_master where type = 'trigger'")).toEqual([]);
});

it.each(["cascade", "set null"])("replaces a ring of tables, on delete %s", async (action) => {
  const each = (sql) => Array.from({ length: 14 }, (_, at) => sql(at, (at + 1) % 14)).join(";");
  await copied(
    `${each((at, next) => `create table t${at} (id integer primary key, up not null references t${next} on delete ${action} deferrable initially deferred)`)};
     ${each((at) => `${upTo(50)} insert into t${at} select i, max(i - 1, 1) from n`)}`,
    "select * from t0, t1 using (id) join t2 using (id)",
  );
});

it("still cascades after an import that failed", async () => {
  const { sql, stub } = database();
  await sql(`create table t (id integer primary key, up references t on delete cascade);
    insert into t values (1, null), (2, 1), (3, null)`);
  await failure(importObject(stub, await sealed([HEADER, { type: "row" }]), { replace: true }));
  expect(await sql("delete from t where id = 1; select id from t")).toEqual([[3]]);
});

/** The rows that SQLite reads to export this database, and to import it in its own place. */
async function rowsRead(setUp: string) {
  return await database().call((self) => {
    const { exec } = native(self.storage.sql);
    const cursors = [];
    const counted: any = (query, ...values) => {
      cursors.push(exec(query, ...values));
      return cursors.at(-1);
    };
    exec(setUp);
    const lines = [...sqlLines(counted)].flat().map((line) => JSON.parse(line));
    const restore = new SqlRestore(counted);
    restore.dropAll();
    for (const line of lines) {
      if (line.type === "schema") restore.create(line.sql);
      else restore.insert(line.table, line.rowid, line.values);
    }
    restore.finish();
    restore.end();
    return cursors.reduce((sum, cursor) => sum + cursor.rowsRead, 0);
  });
}

it.each([
  [
    "comes before the one that it refers to",
    (
      rows,
    ) => `create table comments (post references posts); create table posts (id integer primary key);
      ${rows} insert into posts select i from n; ${rows} insert into comments select i from n`,
  ],
  [
    "refers to itself",
    (rows) => `create table t (id integer primary key, up integer references t);
      ${rows} insert into t select i, null from n; update t set up = (select max(id) from t)`,
  ],
  [
    "has a key in two directions",
    (rows) => `create table t (room, at, primary key (room, at desc)) without rowid;
      ${rows} insert into t select 'a', i from n`,
  ],
  [
    "has a key of two columns",
    (rows) => `create table t (room text, at integer, primary key (room, at)) without rowid;
      ${rows} insert into t select 'a', i from n`,
  ],
  [
    "is a spatial index",
    (rows) =>
      `create virtual table t using rtree(id, a, b); ${rows} insert into t select i, i, i from n`,
  ],
  [
    "is a full-text index",
    (rows) => `create virtual table t using fts5(a); ${rows} insert into t select i from n`,
  ],
])("reads each row only a few times if a table %s", async (shape, setUp) => {
  const count = shape.includes("refers") ? 2000 : 30_000;
  expect((await rowsRead(setUp(upTo(count)))) / count).toBeLessThan(20);
});
