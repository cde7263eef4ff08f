import { expect, it } from "vitest";
import { type Facts, judge } from "../../../src/object/commit/verdict.js";

const undo = (atFault: string, unsure: string, unaware: string) => ({
  action: "undo",
  atFault: [...atFault],
  unsure: [...unsure],
  unaware: [...unaware],
});
const KEEP = { action: "keep" };

/** Each letter is a call. "?" is code after an await, and "p" a part of another call. */
const calls = (names: string) => ({
  authors: [...names],
  callers: [...names.replace("p", "")],
});
const code = { requester: "?", isAnonymous: true };

it.each<[string, Partial<Facts<string>>, object]>([
  ["a call ends with a bad value", { requester: "a", ...calls("a") }, undo("a", "", "")],
  ["it leaves a part running", { requester: "a", ...calls("ap") }, undo("a", "p", "p")],
  ["a call waits with one", calls("a"), KEEP],
  ["another call ends meanwhile", { requester: "b", ...calls("a"), suspects: ["a"] }, KEEP],
  ["a timer leaves one", calls(""), undo("", "", "")],
  [
    "a call builds on a waiting call's bad value",
    { requester: "b", ...calls("ab"), suspects: ["a"], wasJustUsed: true },
    undo("a", "b", "a"),
  ],
  [
    "a transaction begins beside one",
    { requester: "b", ...calls("a"), suspects: ["a"], mustLeaveNothing: true },
    undo("a", "", "a"),
  ],
  [
    "a call that has waited stores one and nothing else",
    { requester: "b", ...calls("ab"), wasJustUsed: true, isOnlyBadValues: true },
    undo("b", "", ""),
  ],
  [
    "it has changed more",
    { requester: "b", ...calls("ab"), wasJustUsed: true },
    undo("b", "a", "a"),
  ],
  [
    "nothing shows who made it",
    { requester: "b", ...calls("ab"), isOnlyBadValues: true },
    undo("", "ab", "a"),
  ],
  ["the only call's code asks", { ...code, ...calls("ap") }, undo("a?", "p", "")],
  [
    "the code of one of two calls asks",
    { ...code, ...calls("ab"), wasJustUsed: true, isOnlyBadValues: true },
    undo("?", "ab", "ab"),
  ],
  ["a rule is broken at a wait", { cause: "rule", ...calls("a") }, undo("a", "", "a")],
  ["storage fails", { cause: "storage", requester: "b", ...calls("abp") }, undo("ab", "p", "ap")],
  [
    "a transaction is open",
    { requester: "a", ...calls("a"), inTransaction: true },
    { action: "fail transaction" },
  ],
  [
    "an undone call goes on alone",
    { cause: "late", requester: "a", authors: ["a"], callers: [] },
    undo("", "a", ""),
  ],
  [
    "it goes on beside a sound call",
    { cause: "late", requester: "a", authors: ["a", "b"], callers: ["b"], inTransaction: true },
    { action: "reset" },
  ],
])("decides when %s", (_, facts, verdict) => {
  const given = Object.freeze({ cause: "value", ...facts }) as Facts<string>;
  expect(judge(given)).toEqual(verdict);
});
