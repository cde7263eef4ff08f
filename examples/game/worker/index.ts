import { type Context, Hono } from "hono";
import { deleteCookie, getSignedCookie, setSignedCookie } from "hono/cookie";
import { csrf } from "hono/csrf";
import { routeRooms } from "hyper-durable/room";
import { z } from "zod";
import { type Player, tableName } from "../rules";

export { Lobby } from "./lobby";
export { Table } from "./table";

type App = { Bindings: Env };

const SignIn = z.object({ name: z.string().trim().min(1).max(16) });

async function playerOf(c: Context<App>): Promise<Player | null> {
  const cookie = await getSignedCookie(c, c.env.COOKIE_SECRET, "player");
  return cookie ? JSON.parse(cookie) : null;
}

export default new Hono<App>()
  .use(csrf())
  .get("/api/player", async (c) => c.json(await playerOf(c)))
  // A real game would check a password here.
  .post("/api/player", async (c) => {
    const { data } = SignIn.safeParse(await c.req.parseBody());
    if (!data) return c.text("A name has 1 to 16 characters.", 400);
    const player: Player = { id: crypto.randomUUID(), name: data.name };
    const options = { httpOnly: true, sameSite: "Lax" } as const;
    await setSignedCookie(c, "player", JSON.stringify(player), c.env.COOKIE_SECRET, options);
    return c.json(player);
  })
  .delete("/api/player", (c) => {
    deleteCookie(c, "player");
    return c.json(null);
  })
  .get("/parties/:party/:name", async (c) => {
    const rooms = { lobby: c.env.LOBBY, table: c.env.TABLE };
    const response = await routeRooms(c.req.raw, rooms, {
      decodeNames: true,
      onBeforeRequest: () => c.notFound(),
      async onBeforeConnect(_, { name }) {
        if (name !== tableName(name)) return c.text("No table has that name.", 404);
        const player = await playerOf(c);
        return player
          ? { state: player }
          : c.text("You are signed out. Reload the page to sign in.", 401);
      },
    });
    return response ?? c.notFound();
  });
