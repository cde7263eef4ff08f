import { connect } from "hyper-durable/client";
import { routeRooms } from "hyper-durable/room";
import { onTestFinished, vi } from "vitest";
import { type BackendName, spawn } from "../support/objects.js";

export const until = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 2 });

/** A new room of this class behind `routeRooms`, and the ways that a test can connect to it. */
export function spawnRoom(Class, { backend = "SQLITE" as BackendName, routing = {} } = {}) {
  const name = crypto.randomUUID();
  const object = spawn(Class, backend, name);
  const url = `https://rooms.test/parties/room/${name}`;
  const request = async (address, init?) =>
    (await routeRooms(new Request(address, init), { room: object.namespace }, routing))!;
  const upgrade = (address, headers = {}) =>
    request(address, { headers: { Upgrade: "websocket", ...headers } });

  /** A plain socket, which keeps what it receives. */
  async function socket(query = "", headers = {}) {
    const response = await upgrade(url + query, headers);
    const ws = response.webSocket!;
    const messages: any[] = [];
    ws.binaryType = "arraybuffer";
    ws.addEventListener("message", ({ data }) => void messages.push(data));
    const closed = new Promise<CloseEvent>((resolve) => ws.addEventListener("close", resolve));
    ws.accept();
    return { ws, messages, closed, response };
  }

  /** The real client, on a WebSocket that reaches the room without a network. */
  function client(options = {}, query = "") {
    const frames: any[] = [];
    const sockets: WebSocket[] = [];
    const sent: any[] = [];
    let current: Socket;
    class Socket extends EventTarget {
      lost = { up: false, down: false };
      readyState = 0;
      ws?: WebSocket;
      constructor(address) {
        super();
        current = this;
        upgrade(address.replace("ws", "http")).then(({ webSocket: ws }) => {
          if (!ws) return this.dispatchEvent(new Event("error"));
          this.ws = ws;
          sockets.push(ws);
          ws.binaryType = "arraybuffer";
          ws.addEventListener("message", ({ data }) => {
            if (this.lost.down) return;
            frames.push(data);
            this.dispatchEvent(new MessageEvent("message", { data }));
          });
          ws.addEventListener("close", ({ code, reason }) => {
            if (this.lost.down) return;
            this.close();
            this.dispatchEvent(new CloseEvent("close", { code, reason }));
          });
          ws.accept();
          this.readyState = 1;
          return this.dispatchEvent(new Event("open"));
        });
      }
      send(data) {
        sent.push(data);
        if (!this.lost.up) this.ws!.send(data);
      }
      close() {
        if (this.readyState === 1 && !this.lost.up && this.ws!.readyState !== 3)
          this.ws!.close(1000);
        this.readyState = 3;
      }
    }
    const room: any = connect(url + query, {
      WebSocket: Socket,
      backoff: { minMs: 5, maxMs: 50 },
      ...options,
    });
    onTestFinished(room.close);
    return Object.assign(room, {
      frames,
      sockets,
      sent,
      current: () => current,
      /** The current socket loses all that goes up to the room, down to the client, or both. */
      mute: (lost = { up: true, down: true }) => void Object.assign(current.lost, lost),
      /** The characters that the room sends during `work`. */
      async received(work) {
        const from = frames.length;
        await work();
        return frames.slice(from).join("").length;
      },
    });
  }

  async function ready(options = {}, query = "") {
    const room = client(options, query);
    await room.ready;
    return room;
  }

  return { ...object, name, url, request, upgrade, socket, client, ready };
}

/** Keeps what the test logs as errors out of the output, and gives the calls. */
export function loggedErrors() {
  const spy = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy.mock.calls;
}
