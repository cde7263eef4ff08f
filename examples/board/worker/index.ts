import { routeRooms } from "hyper-durable/room";
import { Board } from "./board.js";

export { Board };

interface Env {
  BOARD: DurableObjectNamespace<Board>;
}

export default {
  // The platform serves the files in public/ before it asks the Worker.
  async fetch(request: Request, env: Env): Promise<Response> {
    const response = await routeRooms(request, { board: env.BOARD }, { decodeNames: true });
    return response ?? new Response("Not found. The board is at /", { status: 404 });
  },
};
