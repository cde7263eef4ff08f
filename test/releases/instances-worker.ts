import * as library from "hyper-durable";
import { Price, registerPrice } from "./price.js";

registerPrice(library);

export class Shop extends library.HyperDurable<any> {
  price: any = { cents: 1 };
  mark(withInstance) {
    this.price = withInstance ? new Price(5) : { cents: 2 };
  }
}

export default {
  async fetch(request, env) {
    const [, name, action] = new URL(request.url).pathname.split("/");
    const shop = library.hyper<Shop>(env.SHOP).getByName(name);
    if (action) await shop.mark(name === "instance");
    return Response.json(await shop.price.catch((error) => error.code));
  },
};
