import { type ExecutionResult, execute, GraphQLError, getOperationAST, parse } from "graphql";
import type { SubscribePayload } from "graphql-ws";
import type { CartEvent } from "./events.js";
import { type Context, schema, yoga } from "./graphql.js";

/** Runs an operation from a socket through Yoga. A subscription that starts has no result yet. */
export async function run(
  { query, variables: variableValues, operationName }: SubscribePayload,
  contextValue: Context,
): Promise<ExecutionResult | undefined> {
  const engine = yoga.getEnveloped(contextValue);
  try {
    const document = engine.parse(query);
    const errors = engine.validate(schema, document);
    if (errors.length > 0) return { errors };
    const kind = getOperationAST(document, operationName)?.operation;
    if (!kind) throw new GraphQLError("operationName must name one of the query's operations");
    const start = kind === "subscription" ? engine.subscribe : engine.execute;
    const result = await start({ schema, document, operationName, variableValues, contextValue });
    return Symbol.asyncIterator in result ? undefined : result;
  } catch (error) {
    if (error instanceof GraphQLError) return { errors: [error] };
    throw error;
  }
}

/** The fields of an event that a subscription asked for. */
export function render(
  { query, variables: variableValues, operationName }: SubscribePayload,
  rootValue: CartEvent,
) {
  return execute({ schema, document: parse(query), operationName, variableValues, rootValue });
}
