import { HyperDurable, hyper } from "hyper-durable";
import { enableAdmin, exportObject, importObject } from "hyper-durable/admin";

const textOf = (length) => "\u0001\0\u001f".repeat(length / 3);

export class Store extends HyperDurable<any> {
  title = "Empty";

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
    this.storage.sql.exec("create table if not exists t (a, b, c)");
  }

  rename(title) {
    this.title = title;
  }
  putRow(lengths) {
    this.storage.sql.exec("insert into t values (?, ?, ?)", ...lengths.map(textOf));
  }
  hasRow(lengths) {
    const [row] = this.storage.sql.exec("select * from t").raw();
    return row.every((cell, at) => cell === textOf(lengths[at]));
  }
  putKey(lengths) {
    this.storage.kv.put("key", { "\0\0\0\0\0\0\0\0": lengths.map(textOf) });
  }
  hasKey(lengths) {
    const texts = this.storage.kv.get("key")["\0\0\0\0\0\0\0\0"];
    return lengths.every((length, at) => texts[at] === textOf(length));
  }

  #facet() {
    return this.ctx.facets.get("part", () => ({ class: this.ctx.exports.Store }));
  }
  async renameFacet(title) {
    await this.#facet().rename(title);
  }
  async titles() {
    return [this.title, (await this.#facet().toObject()).title];
  }
  async exportFacet() {
    return await new Response(await exportObject(this.#facet())).text();
  }
}

export default {
  async fetch(request, env) {
    const [, name, method] = new URL(request.url).pathname.split("/");
    const stub: any = hyper(env.STORE).getByName(name);
    if (method === "export") return new Response(await exportObject(stub));
    if (method !== "import") return Response.json(await stub[method](await request.json()));
    await importObject(stub, request.body, { replace: true });
    return new Response("Imported");
  },
};
