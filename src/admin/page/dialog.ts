import { button, h, problemOf } from "./dom.js";
import { fail } from "./news.js";

export interface Question {
  title: string;
  body: (Node | string)[];
  /** The text of the button that says yes. */
  action: string;
  /** If it throws, the dialog stays open and says why. */
  run(): Promise<unknown>;
}

/** The action under way, with the class and the name of the object that it changes. */
let current: { subject: string; isAbandoned: boolean } | undefined;

/** Runs an action that may ask questions about `subject`. While it lasts, no other starts. */
export async function act(subject: string, action: () => Promise<unknown>): Promise<void> {
  if (current) return;
  current = { subject, isAbandoned: false };
  await action().catch(fail);
  current = undefined;
}

/** The page has left the object, so nothing more is asked about it. A write under way is seen out. */
export function abandonAction(): void {
  if (current) current.isAbandoned = true;
  for (const dialog of document.querySelectorAll("dialog")) if (!dialog.ariaBusy) dialog.close();
}

/** Asks, within `act`, before something is replaced or deleted. Resolves to whether it was done. */
export function confirmThen({ title, body, action, run }: Question): Promise<boolean> {
  if (!current) throw new Error("A dialog must be opened within act, which names its object.");
  if (current.isAbandoned) return Promise.resolve(false);
  const outcome = h("div");
  let isRunning = false;
  let isDone = false;
  const hold = (event: Event): void => void (isRunning && event.preventDefault());
  const setRunning = (value: boolean): void => {
    isRunning = value;
    dialog.ariaBusy = confirm.ariaDisabled = cancel.ariaDisabled = value ? "true" : null;
  };
  const cancel = button("Keep as it is", () => isRunning || dialog.close());
  const confirm = button(action, async () => {
    if (isRunning || isDone) return;
    setRunning(true);
    outcome.replaceChildren();
    try {
      await run();
      isDone = true;
      dialog.close();
    } catch (error) {
      outcome.replaceChildren(problemOf(error));
    }
    setRunning(false);
  });
  confirm.className = "danger";
  const footer = h("footer", {}, cancel, confirm);
  // The second click of a double click must not answer what the first has brought up.
  footer.addEventListener("click", (event) => event.detail > 1 && event.stopPropagation(), true);
  const dialog = h(
    "dialog",
    { ariaLabel: title, oncancel: hold },
    h("p", { className: "subject" }, current.subject),
    h("h2", {}, title),
    ...body,
    outcome,
    footer,
  );
  document.body.append(dialog);
  dialog.showModal();
  // Taking the focus may have scrolled the question out of sight.
  dialog.scrollTop = 0;
  addEventListener("beforeunload", hold);
  return new Promise((resolve) => {
    dialog.onclose = () => {
      // A browser lets a second Escape close a dialog, whatever the page says.
      if (isRunning) return dialog.showModal();
      removeEventListener("beforeunload", hold);
      dialog.remove();
      resolve(isDone);
    };
  });
}

/** A question about something that may have gone by the time of the answer. */
interface Change extends Question {
  /** Resolves to whether it was still there. */
  run(): Promise<boolean>;
  /** What to tell the operator if it was, and if it was not. */
  done: string;
  gone: string;
}

/** `confirmThen`, which resolves to the news of what happened, or to false if nothing was tried. */
export async function confirmChange({ done, gone, ...question }: Change): Promise<string | false> {
  let wasThere = false;
  const run = async (): Promise<void> => {
    wasThere = await question.run();
  };
  return (await confirmThen({ ...question, run })) && (wasThere ? done : gone);
}
