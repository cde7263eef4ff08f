// The files example with a slow client inside the runtime. A client outside cannot tell what the
// Workers hold from what the sockets do, and those can buffer tens of megabytes.
import api from "../../examples/files/api/index.js";

export { Project } from "../../examples/files/store/index.js";

export default {
  async fetch(request: Request, env) {
    if (request.method !== "GET") return api.fetch(request, env);
    const reader = (await api.fetch(request, env)).body!.getReader({ mode: "byob" });
    let received = 0;
    let mostHeld = 0;
    for (;;) {
      const summary = await api.fetch(new Request(new URL(".", request.url)), env);
      const { bytesOut } = await summary.json<any>();
      mostHeld = Math.max(mostHeld, bytesOut - received);
      const { value } = await reader.readAtLeast(256 * 1024, new Uint8Array(256 * 1024));
      if (!value?.length) return Response.json({ received, mostHeld });
      received += value.length;
    }
  },
};
