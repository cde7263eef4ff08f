import type { FieldInfo, FieldState } from "../api.js";
import { confirmThen } from "./dialog.js";
import { h } from "./dom.js";
import { ask, Refusal, type Target } from "./server.js";

const EXAMPLES =
  '{"$Date": "2030-01-31T09:00:00Z"}  {"$BigInt": "12"}  {"$Set": [1]}  {"$Map": [["a", 1]]}';
const UNSHOWN = "The value is too large to show, or cannot be read.";
const MOST_WARNINGS = 5;

/** Asks for a field's new value, and sets it over the one that was shown. Resolves to whether it did. */
export async function setField(target: Target, info: FieldInfo): Promise<boolean> {
  const field = info.name;
  let seen = await stateOf(target, info);
  let warnedOf = "";
  const box = h("textarea", {
    value: seen.text ?? "",
    placeholder: `${UNSHOWN} Type the whole new one.`,
    rows: 10,
    spellcheck: false,
    ariaLabel: "New value",
  });
  const present = h("pre", { hidden: true, tabIndex: 0, ariaLabel: "Present value" });

  function refuse(now: FieldState): never {
    seen = now;
    present.textContent = now.text ?? UNSHOWN;
    present.hidden = false;
    throw new Error(
      `Nothing was set: ${field} has changed meanwhile, to the value above. Confirm again to replace that.`,
    );
  }

  async function run(): Promise<void> {
    // An object of an older release takes no stamp, so this is the only check that it gets.
    const now = await stateOf(target, info);
    if (now.stamp !== seen.stamp || now.text !== seen.text) refuse(now);
    const changes = typeChanges(field, seen, box.value).take(MOST_WARNINGS).toArray().join(", ");
    if (changes && changes !== warnedOf) {
      warnedOf = changes;
      throw new Error(
        `Nothing was set yet: this changes the type of ${changes}. The object's code may not expect that. Confirm again to set it anyway.`,
      );
    }
    const changed = await ask(target, "setField", { field, text: box.value, stamp: seen.stamp });
    if (changed) refuse(changed);
  }

  const help = ["Write JSON. For other types: ", h("code", {}, EXAMPLES)];
  return await confirmThen({
    title: `Replace ${field}?`,
    body: [box, h("p", { className: "quiet" }, ...help), present],
    action: "Replace the value",
    run,
  });
}

async function stateOf(target: Target, { name: field, type }: FieldInfo): Promise<FieldState> {
  try {
    return await ask(target, "fieldState", { field });
  } catch (error) {
    if (!(error instanceof Refusal && error.message.includes("too old"))) throw error;
    const text = type === "unreadable" ? null : await ask(target, "fieldText", { field });
    return { type, text, stamp: "" };
  }
}

/** Each place at which the typed value has another type than the old one. */
function* typeChanges(field: string, old: FieldState, text: string): Generator<string> {
  let typed: unknown;
  try {
    typed = JSON.parse(text.trim());
  } catch {
    // The object refuses it, and says where it is wrong.
    return;
  }
  if (old.text !== null) yield* compare(field, JSON.parse(old.text), typed);
  else if (old.type !== "unreadable") yield* differ(field, old.type, typeOf(typed));
}

function* compare(path: string, old: unknown, typed: unknown): Generator<string> {
  const [from, to] = [typeOf(old), typeOf(typed)];
  if (from !== to) return yield* differ(path, from, to);
  if (from === "number" || Object(old) !== old) return;
  for (const [key, value] of Object.entries(old as object)) {
    if (!Object.hasOwn(typed as object, key)) continue;
    const step = from === "Array" ? `[${key}]` : from === "Object" ? `.${key}` : "";
    yield* compare(path + step, value, Reflect.get(typed as object, key));
  }
}

/** What holds nothing yet may come to hold anything. */
function* differ(path: string, from: string, to: string): Generator<string> {
  if (from.toLowerCase() === to.toLowerCase() || from === "null" || from === "undefined") return;
  yield `${path} from ${from} to ${to}`;
}

/** The type that parsed JSON stands for, by its tag if it has one. */
function typeOf(json: unknown): string {
  if (json === null) return "null";
  if (typeof json !== "object") return typeof json;
  if (Array.isArray(json)) return "Array";
  const [key, ...more] = Object.keys(json);
  return key?.startsWith("$") && more.length === 0 ? key.replace(/^\$(class:)?/, "") : "Object";
}
