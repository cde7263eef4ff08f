import { find, fromTemplate, setText } from "./dom.js";

/** Shows a notice, which the user can dismiss. */
export function tell(
  kind: "waiting" | "failed" | "done",
  text: string,
  undo?: () => void,
): Element {
  const notice = fromTemplate("notice");
  notice.className = kind;
  setText(find("span", notice), text);
  if (undo) find(".undo", notice).addEventListener("click", undo);
  else find(".undo", notice).remove();
  find(".dismiss", notice).addEventListener("click", () => notice.remove());
  find("#notices").append(notice);
  return notice;
}

/** Resolves to whether the call worked. Tells the user if it has to wait, and if it fails. */
export async function attempt(what: string, call: Promise<unknown>): Promise<boolean> {
  for (const old of document.querySelectorAll(".failed, .done")) old.remove();
  const waiting = tell("waiting", `${what}: waiting for the connection. Keep this page open.`);
  try {
    await call;
    return true;
  } catch (error) {
    tell("failed", `${what}: ${(error as Error).message}`);
    return false;
  } finally {
    waiting.remove();
  }
}
