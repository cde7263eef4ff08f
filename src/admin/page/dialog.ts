import { button, h, problemOf } from "./dom.js";

export interface Question {
  title: string;
  body: (Node | string)[];
  /** The text of the button that says yes. */
  action: string;
  /** If it throws, the dialog stays open and says why. */
  run(): Promise<unknown>;
}

/** Asks before something is replaced or deleted. Resolves to whether it was done. */
export function confirmThen({ title, body, action, run }: Question): Promise<boolean> {
  const outcome = h("div");
  let isRunning = false;
  let isDone = false;
  const cancel = button("Keep as it is", () => isRunning || dialog.close());
  const confirm = button(action, async () => {
    if (isRunning) return;
    isRunning = true;
    confirm.ariaDisabled = cancel.ariaDisabled = "true";
    outcome.replaceChildren();
    try {
      await run();
      isDone = true;
      dialog.close();
    } catch (error) {
      outcome.replaceChildren(problemOf(error));
    }
    isRunning = false;
    confirm.ariaDisabled = cancel.ariaDisabled = null;
  });
  confirm.className = "danger";
  const dialog = h(
    "dialog",
    { ariaLabel: title, oncancel: (event) => void (isRunning && event.preventDefault()) },
    h("h2", {}, title),
    ...body,
    outcome,
    h("footer", {}, cancel, confirm),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(isDone);
    };
  });
}
