import { GraphQLError } from "graphql";
import { createSchema, createYoga } from "graphql-yoga";
import * as input from "./input.js";
import { explain, type Shop } from "./shop.js";

const typeDefs = /* GraphQL */ `
  type Item { sku: String!, quantity: Int!, price: Int! }
  type Order { number: Int!, items: [Item!]!, total: Int! }
  "Money is in cents. The orders are the last ten, newest first."
  type Cart { id: ID!, budget: Int!, version: Int!, items: [Item!]!, total: Int!, orders: [Order!]! }

  enum EventKind { ADDED, UPDATED, REMOVED, CHECKED_OUT, NOTICE }
  "A NOTICE has a message, and any other has the cart."
  type CartEvent { kind: EventKind!, cartId: ID!, cart: Cart, message: String }

  type Query { cart(cartId: ID!): Cart! }
  type Mutation {
    "A cart that exists stays as it is."
    createCart(cartId: ID!, budget: Int! = 10000): Cart!
    addItem(cartId: ID!, sku: String!, quantity: Int! = 1): Cart!
    updateItem(cartId: ID!, sku: String!, quantity: Int!): Cart!
    removeItem(cartId: ID!, sku: String!): Cart!
    "For a day, a repeat with the same key gets the first answer."
    checkOut(cartId: ID!, key: String!): Order!
  }
  type Subscription { cartChanged(cartId: ID!): CartEvent! }
`;

export interface Context {
  shop: Shop;
  /** Only a WebSocket has this. */
  watch?: (cartId: string) => void;
}

const from =
  (name: keyof Shop) =>
  (_: unknown, args: never, { shop }: Context) =>
    shop[name](args);

const resolvers = {
  Query: { cart: from("cart") },
  Mutation: {
    createCart: from("createCart"),
    addItem: from("addItem"),
    updateItem: from("updateItem"),
    removeItem: from("removeItem"),
    checkOut: from("checkOut"),
  },
  Subscription: {
    cartChanged: {
      subscribe(_: unknown, { cartId }: { cartId: string }, { watch }: Context) {
        if (!watch) throw new GraphQLError("Subscribe over a WebSocket, with graphql-ws");
        watch(input.check(input.cartId, cartId));
        // A stream would die when the room hibernates. Feed.onPublish delivers the events instead.
        return (async function* () {})();
      },
      resolve: (event: unknown) => event,
    },
  },
};

function maskError(error: unknown): Error {
  const located = error instanceof GraphQLError ? error : undefined;
  const cause = located?.originalError ?? error;
  if (located && cause instanceof GraphQLError) return located;
  const { code, message } = explain(cause);
  return new GraphQLError(message, { path: located?.path, extensions: { code } });
}

export const schema = createSchema<Context>({ typeDefs, resolvers });

export const yoga = createYoga<Context>({
  schema,
  maskedErrors: { maskError },
  maxRequestBodySize: 64 * 1024,
  cors: false,
  graphiql: false,
  logging: false,
});
