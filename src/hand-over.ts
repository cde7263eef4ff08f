/** What `routeRooms` tells a room about a request. */
export interface HandOver {
  /** The start of the path that picked the room. */
  base: string;
  /** The room's name, which an object that was woken by id does not know, and the id that it gave. */
  room?: { name: string; id: string };
  /** The connection's first state, as the JSON of its wire form. */
  state?: string | undefined;
}

/** It travels in `request.cf`, which unlike a header or the URL is out of every client's reach. */
const KEY = "hyperDurable";

export function handOver(request: Request, data: HandOver): Request {
  return new Request(request, { cf: { ...request.cf, [KEY]: data } });
}

export function handedOver(request: Request): Partial<HandOver> {
  return Object(request.cf)[KEY] ?? {};
}
