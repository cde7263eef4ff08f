import { fault, messageOf } from "../error.js";
import { decodeNode, type Wire } from "../live/codec.js";
import type { ClientFrame } from "../live/frames.js";
import { isObject } from "../values/kinds.js";
import { attachmentOf } from "./attachment.js";
import { ROOM_LIMITS } from "./options.js";

// What a client sends is checked here, before any of the room's code sees it.

/** A burst may hold the messages of this much time. */
const BURST_MS = 5000;
/** A transaction can hold messages back this long, and then they all arrive together. */
const LONGEST_HOLD_MS = 30_000;

/** For each socket, when it will have paid for all the messages that it has sent. */
const paidAt = new WeakMap<WebSocket, number>();

/** Counts one message, and says whether it is past the rate. */
export function floods(socket: WebSocket, perSecond: number): boolean {
  const now = Date.now();
  const paid = paidAt.get(socket) ?? attachmentOf(socket).since;
  const time = Math.max(paid, now - LONGEST_HOLD_MS) + 1000 / perSecond;
  paidAt.set(socket, time);
  return time > now + BURST_MS;
}

/** The id of a call that is too large to parse. */
export function callIdOf(message: string | ArrayBuffer): number | undefined {
  const id = typeof message === "string" && /^\["call",(\d{1,15}),/.exec(message)?.[1];
  return id ? Number(id) : undefined;
}

const IS_VALID: Record<ClientFrame[0], (frame: unknown[]) => boolean> = {
  call: ([, id, method, ...rest]) =>
    Number.isInteger(id) &&
    typeof method === "string" &&
    (rest.length === 1 || (rest.length === 2 && isObject(rest[1]))),
  message: ([, text]) => typeof text === "string",
  more: ([, id]) => Number.isInteger(id),
  stop: ([, id]) => Number.isInteger(id),
};

/** Undefined if the text is no frame. */
export function parseFrame(text: string): ClientFrame | undefined {
  try {
    const frame: ClientFrame = JSON.parse(text);
    const [type] = frame;
    const isKnown = typeof type === "string" && Object.hasOwn(IS_VALID, type);
    return isKnown && IS_VALID[type](frame) ? frame : undefined;
  } catch {
    return undefined;
  }
}

export function decodeArguments(wire: Wire): unknown[] {
  try {
    const args = decodeChecked(wire, -1);
    if (Array.isArray(args)) return args;
    throw new Error("they must be an array");
  } catch (error) {
    throw fault("BAD_REQUEST", `The call's arguments were refused: ${messageOf(error)}.`);
  }
}

function decodeChecked(wire: Wire, depth: number): unknown {
  if (!isObject(wire)) return wire;
  const { argumentDepth, bigintDigits } = ROOM_LIMITS;
  if (depth > argumentDepth)
    throw new Error(`one is nested more than ${argumentDepth} levels deep`);
  const [kind, ...items] = Array.isArray(wire) ? wire : [];
  if (isObject(kind)) throw new Error("a value is of no known kind");
  // A few bytes could claim a length of billions, take long to parse, or capture the room's stack.
  if (/^(SparseArray|RegExp|\w*Error)$/.test(kind as string)) {
    throw new Error("one has an Error, a RegExp or an array with holes");
  }
  if (kind === "BigInt" && (items.some(isObject) || items.join("").length > bigintDigits)) {
    throw new Error(`a bigint has more than ${bigintDigits} digits`);
  }
  // As an own property this is harmless, until a method hands it to Object.assign.
  const isBadKey = (key: Wire, at: number): boolean =>
    at % 2 === 0 && (typeof key !== "string" || key === "__proto__");
  if (kind === "Object" && items.some(isBadKey)) throw new Error("a key is __proto__, or no text");
  return decodeNode(wire, (item) => decodeChecked(item, depth + 1));
}
