import { exportObject, importObject } from "hyper-durable/admin";
import { expect, it } from "vitest";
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
