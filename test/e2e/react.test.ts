import { Window } from "happy-dom";
import { connect } from "hyper-durable/client";
import { useRoom, useRoomSelector } from "hyper-durable/react";
import {
  Activity,
  Component,
  createElement as h,
  StrictMode,
  startTransition,
  useEffect,
  useLayoutEffect,
  useState,
} from "react";
import { renderToString } from "react-dom/server";
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import type { Board } from "./room-worker.js";

const window = new Window();
Object.assign(globalThis, { window, document: window.document });
const { createRoot, hydrateRoot } = await import("react-dom/client");
const { flushSync } = await import("react-dom");

const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

let server;
beforeAll(async () => {
  server = await startWorkerd({ main: "test/e2e/room-worker.ts", objects: { BOARD: "Board" } });
});
afterAll(() => server?.dispose());

const newUrl = () => `${server.url}/parties/board/${crypto.randomUUID()}`;

/** A place to render, and the sockets that its components open if they pass `options`. */
function stage() {
  const sockets: WebSocket[] = [];
  class Counted extends WebSocket {
    constructor(url) {
      super(url);
      sockets.push(this);
    }
  }
  const options = { WebSocket: Counted };
  const element: any = window.document.createElement("div");
  const root = createRoot(element);
  onTestFinished(() => root.unmount());
  const seen: string[] = [];
  function Cards({ url, ...more }: any) {
    const { state, status } = useRoom<typeof Board>(url, { ...options, ...more.options });
    seen.push(`${status} ${state?.cards.map((card) => card.text)}`);
    return `${seen.at(-1)};`;
  }
  return {
    sockets,
    options,
    seen,
    Cards,
    render: (...children) => flushSync(() => root.render(h(StrictMode, null, ...children))),
    renderOnce: (tree) => flushSync(() => root.render(tree)),
    renderLater: (tree) => startTransition(() => root.render(tree)),
    shows: (text) => until(() => expect(element.textContent).toBe(text)),
  };
}

async function add(url, text) {
  const room = connect<typeof Board>(url);
  await room.call.add(text);
  room.close();
}

/** Once a client that began later has had an answer, an earlier one would have its socket. */
const laterClientAnswered = () => add(newUrl(), "later");

it("shares one socket under StrictMode, until the last component goes", async () => {
  const { render, shows, sockets, seen, Cards } = stage();
  const url = newUrl();
  render(h(Cards, { url }), h(Cards, { url: new URL(url.replace("http", "ws")) }));
  await add(url, "a");
  await shows("open a;open a;");
  expect(seen[0]).toBe("connecting undefined");
  render(h(Cards, { url }));
  await add(url, "b");
  await shows("open a,b;");
  render();
  await until(() => expect(sockets.map((one) => one.readyState >= one.CLOSING)).toEqual([true]));
});

it("tells the time by the room's clock, and by the device's until it has connected", async () => {
  const { render, shows } = stage();
  const real = Date.now();
  vi.setSystemTime(1000);
  onTestFinished(() => void vi.useRealTimers());
  const url = newUrl();
  function Clock() {
    const { status, now } = useRoom<typeof Board>(url);
    return `${status} ${now() >= real}`;
  }
  render(h(Clock));
  await shows("connecting false");
  await shows("open true");
});

it("waits on a null URL, and moves to a new one without showing the old room", async () => {
  const { render, shows, sockets, seen, Cards } = stage();
  const [first, second] = [newUrl(), newUrl()];
  await Promise.all([add(first, "first"), add(second, "second")]);
  render(h(Cards, { url: null }));
  await laterClientAnswered();
  expect(sockets).toEqual([]);
  render(h(Cards, { url: first }));
  await shows("open first;");
  seen.length = 0;
  render(h(Cards, { url: second }));
  await shows("open second;");
  expect(new Set(seen)).toEqual(new Set(["connecting undefined", "open second"]));
  expect(sockets.map((one) => one.readyState === one.OPEN)).toEqual([false, true]);
});

it("follows a URL function's key, and asks the latest function at each attempt", async () => {
  const { render, shows, sockets, Cards } = stage();
  const url = newUrl();
  const withToken = (token, key) =>
    h(Cards, { url: () => `${url}?token=${token}`, options: { key } });
  const tokens = () => sockets.map((one) => new URL(one.url).searchParams.get("token"));
  render(withToken(1, "a"));
  await shows("open ;");
  render(withToken(2, "a"));
  await add(url, "a");
  await shows("open a;");
  expect(tokens()).toEqual(["1"]);
  sockets[0].dispatchEvent(new Event("close"));
  await until(() => expect(tokens()).toEqual(["1", "2"]));
  render(withToken(3, "b"));
  await until(() => expect(tokens()).toEqual(["1", "2", "3"]));
  expect(() => renderToString(h(Cards, { url: () => url }))).toThrow(/needs options.key/);
});

it("renders on the server with no socket, and hydrates beside a room that is open", async () => {
  const { render, shows, sockets, Cards } = stage();
  const url = newUrl();
  const element: any = window.document.createElement("div");
  element.innerHTML = renderToString(h(Cards, { url }));
  expect(renderToString(h(Cards, { url: "/relative" }))).toBe("connecting undefined;");
  await laterClientAnswered();
  expect(sockets).toEqual([]);
  render(h(Cards, { url }));
  await shows("open ;");
  const onRecoverableError = vi.fn();
  const root = hydrateRoot(element, h(Cards, { url }), { onRecoverableError });
  onTestFinished(() => root.unmount());
  await until(() => expect(element.textContent).toBe("open ;"));
  expect([sockets.length, onRecoverableError.mock.calls]).toEqual([1, []]);
});

it("renders a component only when the part that it selects changes", async () => {
  const { renderOnce, shows, options } = stage();
  const url = newUrl();
  const renders = { all: 0, long: 0, none: 0 };
  function All() {
    renders.all++;
    return useRoom<typeof Board>(url, options).state?.cards.length;
  }
  function Long() {
    renders.long++;
    const room = useRoom<typeof Board>(url, options);
    const long = useRoomSelector(room, ({ cards }) => cards.filter(({ text }) => text.length > 1));
    return ` ${long?.length}`;
  }
  function None() {
    renders.none++;
    return typeof useRoom<typeof Board>(url, options).call.add === "function" && ".";
  }
  renderOnce([All, Long, None].map((Component, key) => h(Component, { key })));
  await shows("0 0.");
  expect(renders).toEqual({ all: 2, long: 2, none: 1 });
  for (const [text, shown] of [
    ["a", "1 0."],
    ["b", "2 0."],
    ["long", "3 1."],
  ]) {
    await add(url, text);
    await shows(shown);
  }
  expect(renders).toEqual({ all: 5, long: 3, none: 1 });
});

it("takes calls from a child's first effect, optimistic ones, and raw messages", async () => {
  const { renderOnce, shows, options, sockets } = stage();
  const url = `${newUrl()}?user=ann`;
  let room;
  function Child({ call }) {
    useEffect(() => void call.add("early"), [call]);
    return null;
  }
  function Parent() {
    room = useRoom<typeof Board>(url, options);
    return [room.state?.cards.length, h(Child, { call: room.call, key: 1 })];
  }
  renderOnce(h(Parent));
  await shows("1");
  const call = room.optimistic(({ cards }) => ({ cards: [...cards, {}] })).add("guess");
  expect(room.state.cards).toHaveLength(2);
  expect(await call).toBe(2);
  const heard = new Promise((resolve) => room.client.onMessage(resolve));
  room.client.send("hello");
  expect(await heard).toMatch(/ann: hello$/);
  const { client } = room;
  renderOnce(null);
  await until(() => expect(client.status).toBe("closed"));
  await expect(room.call.add("late")).rejects.toMatchObject({ code: "DISCONNECTED" });
  expect(sockets).toHaveLength(1);
});

it("gives a refusal as its error", async () => {
  const { render, shows, options } = stage();
  const url = `${newUrl()}?expired`;
  function Refused() {
    const { status, error, state } = useRoom<typeof Board>(url, options);
    return `${status} ${error?.message} ${state}`;
  }
  render(h(Refused));
  await shows("closed Sign in undefined");
});

it("follows a member that a child first reads late, back to its earlier value", async () => {
  const { renderOnce, shows, options } = stage();
  const url = newUrl();
  let client;
  let expand;
  function Details({ room }) {
    const [isOpen, setOpen] = useState(false);
    expand = () => flushSync(() => setOpen(true));
    return isOpen && ` ${room.error ? "failed" : "fine"}`;
  }
  function Parent() {
    const room = useRoom<typeof Board>(url, options);
    client = room.client;
    return [useRoomSelector(room, ({ cards }) => cards.length), h(Details, { room, key: 1 })];
  }
  renderOnce(h(Parent));
  await shows("0");
  client.reconnect();
  expand();
  await shows("0 fine");
});

it("keeps no selected part of the room that it has left", async () => {
  const { render, shows, options } = stage();
  const [first, second] = [newUrl(), newUrl()];
  await Promise.all([add(first, "first"), add(second, "second")]);
  const isSame = (a, b) => a.length === b.length;
  function Top({ url }) {
    const room = useRoom<typeof Board>(url, options);
    return useRoomSelector(room, ({ cards }) => cards, isSame)?.[0].text;
  }
  render(h(Top, { url: first }));
  await shows("first");
  render(h(Top, { url: second }));
  await shows("second");
});

it("takes a call from a layout effect, long before React subscribes", async () => {
  const { renderLater, shows, options, sockets } = stage();
  const url = newUrl();
  let early;
  function Slow() {
    const { call, state } = useRoom<typeof Board>(url, options);
    useLayoutEffect(() => {
      early = call.add("early");
      for (const end = Date.now() + 20; Date.now() < end; );
    }, [call]);
    return state?.cards.length;
  }
  renderLater(h(Slow));
  await shows("1");
  expect(await early).toBe(1);
  expect(sockets).toHaveLength(1);
});

it("comes back from a hidden Activity with the latest URL, and takes a child's call", async () => {
  const { renderOnce, shows, options, sockets } = stage();
  const url = newUrl();
  const calls: Promise<number>[] = [];
  function Child({ call }) {
    useEffect(() => void calls.push(call.add("shown")), [call]);
    return null;
  }
  function Parent({ token }) {
    const room = useRoom<typeof Board>(() => `${url}?token=${token}`, { ...options, key: url });
    return [room.state?.cards.length, h(Child, { call: room.call, key: 1 })];
  }
  const show = (mode, token) => renderOnce(h(Activity, { mode } as any, h(Parent, { token })));
  show("visible", 1);
  await shows("1");
  await calls[0];
  show("hidden", 1);
  await until(() => expect(sockets[0].readyState).toBeGreaterThan(WebSocket.OPEN));
  show("visible", 2);
  await until(() => expect(sockets).toHaveLength(2));
  expect(new URL(sockets[1].url).searchParams.get("token")).toBe("2");
  await shows("2");
  expect(await Promise.all(calls)).toEqual([1, 2]);
});

it("catches up with what changed while an Activity hid it", async () => {
  const { renderOnce, shows, Cards } = stage();
  const url = newUrl();
  const [always, sometimes] = [h(Cards, { url, key: 1 }), h(Cards, { url })];
  const show = (mode) => renderOnce([always, h(Activity, { mode, key: 2 } as any, sometimes)]);
  show("visible");
  await shows("open ;open ;");
  show("hidden");
  await add(url, "a");
  await shows("open a;");
  show("visible");
  await shows("open a;open a;");
});

it("keeps the identity of each method, so that an effect may depend on one", () => {
  const { renderOnce } = stage();
  const methods = new Set();
  function Adder() {
    methods.add(useRoom<typeof Board>(null).call.add);
    return null;
  }
  renderOnce(h(Adder));
  renderOnce(h(Adder));
  expect(methods.size).toBe(1);
});

/** A component that shows its room's status, and what it was last given. */
function caller(url, options) {
  const held: any = {};
  function Caller() {
    held.room = useRoom<typeof Board>(url, options);
    return held.room.status;
  }
  return Object.assign(held, { element: h(Caller) });
}

it.each(["open", "connecting"])(
  "lets calls finish after the last unmount, while %s",
  async (status) => {
    const { renderOnce, shows, options } = stage();
    const url = newUrl();
    const token = Promise.withResolvers<string>();
    const held = caller(() => token.promise, { ...options, key: url });
    renderOnce(held.element);
    if (status === "open") token.resolve(url);
    await shows(status);
    const { call, client } = held.room;
    const calls = Promise.all([call.add("last"), client.call.who()]);
    renderOnce(null);
    await laterClientAnswered();
    token.resolve(url);
    expect(await calls).toMatchObject([1, { atLast: client.id }]);
    await until(() => expect(client.status).toBe("closed"));
  },
);

it("keeps the socket for a component that comes back, and gives up on a call after 30 s", async () => {
  const { renderOnce, shows, options, sockets } = stage();
  const held = caller(newUrl(), options);
  renderOnce(held.element);
  await shows("open");
  const call = held.room.call.hang("never").catch(({ code }) => code);
  renderOnce(null);
  await laterClientAnswered();
  renderOnce(held.element);
  expect([await held.room.call.add("back"), sockets.length]).toEqual([2, 1]);
  renderOnce(null);
  vi.setSystemTime(Date.now() + 30_000);
  onTestFinished(() => void vi.useRealTimers());
  expect(await call).toBe("OUTCOME_UNKNOWN");
});

it("fails only the components that read a field with an unknown class", async () => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  const { renderOnce, shows } = stage();
  const url = newUrl();
  let card = '["class:Price",1]';
  class Priced extends WebSocket {
    addEventListener(type, listener) {
      super.addEventListener(type, (event: any) =>
        listener(type === "message" ? { data: event.data.replace('"priced"', card) } : event),
      );
    }
  }
  class Boundary extends Component<any, any> {
    state = { code: undefined };
    static getDerivedStateFromError = ({ code }) => ({ code });
    render = () => this.state.code ?? this.props.children;
  }
  let room;
  function Fields() {
    room = useRoom<typeof Board>(url, { WebSocket: Priced });
    return `${room.status} [${useRoomSelector(room, (state) => Object.keys(state))}] `;
  }
  const Count = () => useRoomSelector(useRoom<typeof Board>(url), ({ cards }) => cards.length);
  const show = (key) => renderOnce([h(Fields, { key: "fields" }), h(Boundary, { key }, h(Count))]);
  show(1);
  await shows("open [cards] 0");
  await room.call.add("priced");
  await shows("open [] UNKNOWN_CLASS");
  card = '"plain"';
  room.client.reconnect();
  await shows("open [cards] UNKNOWN_CLASS");
  show(2);
  await shows("open [cards] 1");
});
