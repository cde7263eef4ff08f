import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** A way to a server on loopback that a test can cut, so that it goes silent and says nothing. */
export async function wireTo(url: string) {
  const sockets = new Set<Socket>();
  let isCut = false;
  const server = createServer((near) => {
    if (isCut) return void near.destroy();
    const far = connect(Number(new URL(url).port), "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on("data", (data) => sockets.has(from) && to.write(data));
      from.on("error", () => {});
      from.on("close", () => sockets.delete(from) && to.destroy());
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const dead: Socket[] = [];
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    cut() {
      isCut = true;
      dead.push(...sockets);
      sockets.clear();
    },
    mend() {
      isCut = false;
    },
    dispose() {
      for (const socket of [...sockets, ...dead]) socket.destroy();
      server.close();
    },
  };
}
