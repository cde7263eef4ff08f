import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

export const items = sqliteTable("items", {
  sku: text().primaryKey(),
  quantity: integer().notNull(),
  price: integer().notNull(),
});

export const orders = sqliteTable("orders", {
  number: integer().primaryKey(),
  items: text({ mode: "json" }).$type<(typeof items.$inferSelect)[]>().notNull(),
  total: integer().notNull(),
});

/** In a larger app, `drizzle-kit generate` writes this from the tables. */
export const migrations = {
  journal: {
    entries: [
      { idx: 0, when: 1, tag: "0000_items", breakpoints: true },
      { idx: 1, when: 2, tag: "0001_orders", breakpoints: true },
    ],
  },
  migrations: {
    m0000:
      "create table items (sku text primary key, quantity integer not null, price integer not null)",
    m0001:
      "create table orders (number integer primary key, items text not null, total integer not null)",
  },
};
