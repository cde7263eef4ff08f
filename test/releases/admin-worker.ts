import { exportObject, importObject, routeAdmin } from "calling-admin";
import { hyper } from "calling-library";
import * as library from "hyper-durable";
import { enableAdmin } from "hyper-durable/admin";
import { Scheduler } from "hyper-durable/schedule";
import { literal } from "./literal.js";
import { Price, priced, registerPrice } from "./price.js";
import { PAGE_BYTES } from "./values.js";

registerPrice(library);

export class Shop extends library.HyperDurable<any> {
  static options = { pageBytes: PAGE_BYTES };
  offers = new library.HyperMap();
  jobs: any = new Scheduler(this);

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
  fill() {
    Object.assign(this, priced());
    this.offers.set("tea", new Price(3));
    this.jobs.set("sale", { at: new Date(Date.UTC(2100, 0, 1)) }, "fill", new Price(4));
  }
  async contents() {
    const { price, prices, wide, offers }: any = await this.toObject();
    return literal({ price, prices, wide, offers, args: this.jobs.list().map(({ args }) => args) });
  }
}

export default {
  async fetch(request, env) {
    const page = await routeAdmin(request, { shops: env.SHOP }, { authorize: () => true });
    if (page) return page;
    const [, name, action] = new URL(request.url).pathname.split("/");
    const shop = hyper(env.SHOP).getByName(name);
    if (action === "export") return new Response(await exportObject(shop));
    if (action === "import") await importObject(shop, request.body);
    if (action === "fill") await shop.fill();
    return new Response(await shop.contents());
  },
};
