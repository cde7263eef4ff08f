import { HyperDurable, hyper } from "hyper-durable";

interface Env {
  DUCK: DurableObjectNamespace<RubberDuck>;
}

export class RubberDuck extends HyperDurable<Env> {
  name = "New Duck";
  foods: string[] = [];

  addFood(food: string): void {
    this.foods.push(food);
  }

  greet(): string {
    return `${this.name} likes ${this.foods.length} foods`;
  }
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const duck = hyper(env.DUCK).getByName("first");

    switch (`${request.method} ${new URL(request.url).pathname}`) {
      case "GET /":
        return Response.json(await duck.greet());
      case "GET /foods":
        return Response.json(await duck.foods);
      case "POST /foods":
        await duck.addFood(await request.text());
        return Response.json(await duck.foods);
      case "POST /name":
        return Response.json(await duck.setName(await request.text()));
      default:
        return Response.json("Try GET /, GET /foods, POST /foods or POST /name", { status: 404 });
    }
  },
};
