import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { WebStandardStreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js";
import type { CallToolResult } from "@modelcontextprotocol/sdk/types.js";
import { budget, cartId, key, quantity, sku } from "./input.js";
import { explain, type Shop } from "./shop.js";

/** The carts hold all the state, so each request gets a new server, with no session. */
export async function serveMcp(request: Request, shop: Shop): Promise<Response> {
  if (request.method !== "POST") {
    return new Response(null, { status: 405, headers: { Allow: "POST" } });
  }
  const server = new McpServer({ name: "cart", version: "1.0.0" });
  server.registerTool(
    "createCart",
    {
      description: "Creates a cart, unless it exists. Money is in cents.",
      inputSchema: { cartId, budget: budget.default(10_000) },
    },
    tool(shop.createCart),
  );
  server.registerTool(
    "cart",
    { description: "Reads a cart's items, budget and last ten orders.", inputSchema: { cartId } },
    tool(shop.cart),
  );
  server.registerTool(
    "addItem",
    {
      description: "Adds to what the cart holds of an item.",
      inputSchema: { cartId, sku, quantity: quantity.default(1) },
    },
    tool(shop.addItem),
  );
  server.registerTool(
    "updateItem",
    { description: "Sets an item's quantity.", inputSchema: { cartId, sku, quantity } },
    tool(shop.updateItem),
  );
  server.registerTool(
    "removeItem",
    { description: "Takes an item out of the cart.", inputSchema: { cartId, sku } },
    tool(shop.removeItem),
  );
  server.registerTool(
    "checkOut",
    {
      description: "Orders the items. Make up a key for each order, and reuse it only to retry.",
      inputSchema: { cartId, key },
    },
    tool(shop.checkOut),
  );

  const transport = new WebStandardStreamableHTTPServerTransport({ enableJsonResponse: true });
  await server.connect(transport);
  return await transport.handleRequest(request);
}

function tool<Args>(action: (args: Args) => Promise<object>) {
  return async (args: Args): Promise<CallToolResult> => {
    try {
      return { content: [{ type: "text", text: JSON.stringify(await action(args)) }] };
    } catch (error) {
      return { content: [{ type: "text", text: explain(error).message }], isError: true };
    }
  };
}
