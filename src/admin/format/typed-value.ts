import { fault } from "../../error.js";
import { roundedInteger } from "../../rounding.js";
import { NotationError, revive } from "./notation.js";

/** The value that a person has typed in the notation. If it has none, the error says where. */
export function parseTyped(given: string): unknown {
  const text = given.replace(/^\uFEFF/, "");
  const refuse = (at: number, problem: string): never => {
    const lines = text.slice(0, at).split("\n");
    const place = `Line ${lines.length}, column ${(lines.at(-1) as string).length + 1}`;
    throw fault("BAD_REQUEST", `${place}: ${problem}.`);
  };
  const flaw = findFlaw(text);
  if (flaw) refuse(...flaw);
  const rounded = roundedInteger(text);
  if (rounded) {
    refuse(text.indexOf(rounded), `${rounded} would be rounded. Write {"$BigInt":"${rounded}"}`);
  }
  try {
    return revive(JSON.parse(text));
  } catch (error) {
    if (!(error instanceof NotationError)) throw error;
    throw fault("BAD_REQUEST", `At value${error.path}: ${error.message}.`);
  }
}

const SPACE = /[ \t\r\n]*/y;
const WORD = /-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?|true|false|null/y;
const ESCAPE = /\\(["\\/bfnrt]|u[\da-fA-F]{4})/y;

type Flaw = [at: number, problem: string];

/** Where text stops being JSON. The runtime's own error often does not say. */
function findFlaw(text: string): Flaw | undefined {
  let at = 0;
  const take = (pattern: RegExp): boolean => {
    pattern.lastIndex = at;
    const isFound = pattern.test(text);
    if (isFound) at = pattern.lastIndex;
    return isFound;
  };
  const takeMark = (mark: string): boolean => take(SPACE) && text[at] === mark && ++at > 0;
  const takeRestOfString = (): Flaw | undefined => {
    while (text[at] !== '"') {
      if (text[at] === "\\") {
        if (!take(ESCAPE)) return [at, "write a backslash as \\\\"];
      } else if (text.charCodeAt(at) >= 32) at++;
      else return [at, "expected a closing quote. Write a line break as \\n, and a tab as \\t"];
    }
    at++;
    return undefined;
  };

  /** For each open list, undefined. For each open object, its keys so far. */
  const open: (Set<string> | undefined)[] = [];
  for (;;) {
    const keys = open.at(-1);
    if (keys) {
      if (!takeMark('"')) return [at, "expected a key in double quotes"];
      const start = at - 1;
      const flaw = takeRestOfString();
      if (flaw) return flaw;
      const key = text.slice(start, at);
      if (keys.has(key)) return [start, `the key ${key} is there twice`];
      keys.add(key);
      if (!takeMark(":")) return [at, "expected a colon"];
    }
    if (takeMark("[")) {
      if (!takeMark("]") && open.push(undefined)) continue;
    } else if (takeMark("{")) {
      if (!takeMark("}") && open.push(new Set())) continue;
    } else if (takeMark('"')) {
      const flaw = takeRestOfString();
      if (flaw) return flaw;
    } else if (!take(WORD)) return [at, "expected a value. Text goes in straight double quotes"];

    const closer = (): string => (open.at(-1) ? "}" : "]");
    while (open.length > 0 && takeMark(closer())) open.pop();
    if (open.length === 0)
      return take(SPACE) && at < text.length ? [at, "expected the end"] : undefined;
    if (!takeMark(",")) return [at, `expected a comma or ${closer()}`];
  }
}
