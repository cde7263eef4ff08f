import { HyperDurable } from "hyper-durable";
import { addHttpRoutes, type HttpAccess } from "hyper-durable/http";
import { expectTypeOf } from "vitest";

class Duck extends HyperDurable<{ TOKEN: string }> {
  name = "New Duck";
  age?: number;
  private pin = "1234";

  greet(): string {
    return this.name + this.pin;
  }

  override onStart(): void {
    addHttpRoutes(this, { expose: ["name", "age", "greet", "toObject"] });
    addHttpRoutes(this, { expose: ["*"] });
    addHttpRoutes(this, { expose: ["*", "destroy", "reset"], maxBodyBytes: 100 });
    addHttpRoutes(this, {
      expose: [],
      authorize: async (request, access) => {
        expectTypeOf(access).toEqualTypeOf<HttpAccess>();
        return request.headers.get("Authorization") === this.env.TOKEN || new Response();
      },
    });

    addHttpRoutes(this, { readOnly: ["name"] });
    addHttpRoutes(this, { readOnly: ["name", "age"], expose: ["greet"] });
    addHttpRoutes(this, { readOnly: ["age"], authorize: (_, { op }) => op === "get" });

    // @ts-expect-error: no such member
    addHttpRoutes(this, { readOnly: ["nmae"], expose: ["*"] });
    // @ts-expect-error: no such member
    addHttpRoutes(this, { readOnly: ["name"], expose: ["gret"] });
    // @ts-expect-error: readOnly takes only names
    addHttpRoutes(this, { readOnly: ["*"] });
    // @ts-expect-error: the list is not optional
    addHttpRoutes(this, {});
    // @ts-expect-error: no such member
    addHttpRoutes(this, { expose: ["name", "nmae"] });
    // @ts-expect-error: private
    addHttpRoutes(this, { expose: ["pin"] });
    // @ts-expect-error: internal
    addHttpRoutes(this, { expose: ["name", "storage"] });
    // @ts-expect-error: a hook that returns nothing would refuse everyone
    addHttpRoutes(this, { expose: [], authorize: () => {} });
  }
}

declare const duck: Duck;
addHttpRoutes(duck, { expose: ["name"] });
// @ts-expect-error: internal
addHttpRoutes(duck, { expose: ["env"] });
// @ts-expect-error: not a HyperDurable
addHttpRoutes({ name: "" }, { expose: ["name"] });
