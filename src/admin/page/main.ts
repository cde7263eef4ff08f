import { addressed, goTo, isFromElsewhere } from "./address.js";
import { abandonAction } from "./dialog.js";
import { askDirectory, directory } from "./directory.js";
import { button, h, nameText, problemOf } from "./dom.js";
import type { Named } from "./near.js";
import { fail, news, tell } from "./news.js";
import { type Frame, labelOf, ObjectView } from "./object.js";
import { answerOf, ask, post, Refusal, type Target } from "./server.js";

const WAKES =
  "Looking stores nothing, but it wakes the object: its constructor, migrations and onStart run.";

const namespace = h("select", { ariaLabel: "Namespace" });
const by = h("select", { ariaLabel: "Open by" }, h("option", {}, "name"), h("option", {}, "id"));
const which = h("input", {
  ariaLabel: "Name or id",
  required: true,
  autocomplete: "off",
  spellcheck: false,
});
const suggestions = h("datalist", { id: "names" });
const listed = h("div", { className: "names" });
const catalog = h("div");
const start = h(
  "section",
  {},
  h("h1", { tabIndex: -1 }, "Open an object"),
  h("p", {}, WAKES),
  listed,
  catalog,
);
const main = h("main");
const browse = button("Browse", () => go({ namespace: namespace.value }));
/** Counts what the page has set out to show. The answer to anything but the last is dropped. */
let latest = 0;
/** Counts the addresses that it has been at. */
let visits = 0;

function go(where: Target | { namespace: string }): void {
  goTo(where);
  showAddressed();
}

function pick({ key, by }: Named, within = namespace.value): void {
  go({ namespace: within, [by]: key });
}

function show(title: string, ...inside: Node[]): void {
  document.title = `${title} · Inspector`;
  main.inert = false;
  main.replaceChildren(...inside);
  main.querySelector("h1")?.focus({ preventScroll: true });
}

/** Stands where the object would, so that no other stays on screen under its address. */
function showInstead(target: Target, ...inside: Node[]): void {
  const title = `${target.namespace} ${labelOf(target)}`;
  show(title, h("section", { className: "instead" }, h("b", {}, title), ...inside));
}

function showAddressed(typed = ""): void {
  const { namespace: chosen, target } = addressed();
  latest++;
  visits++;
  abandonAction();
  tell("");
  main.style.minHeight = "";
  if ([...namespace.options].some(({ value }) => value === chosen)) namespace.value = `${chosen}`;
  catalog.replaceChildren();
  browse.hidden = !target;
  if (!target) {
    which.value = typed;
    show(namespace.value, start);
    suggest().catch(fail);
    return;
  }
  [by.value, which.value] = "name" in target ? ["name", target.name] : ["id", target.id];
  if (isFromElsewhere()) {
    const warning = h("p", {}, `A link on another site leads here. ${WAKES}`);
    showInstead(
      target,
      warning,
      button("Open it", () => go(target)),
    );
  } else {
    showInstead(target, h("p", { className: "quiet" }, "Opening…"));
    void open(target);
  }
}

async function open(target: Target, message = ""): Promise<void> {
  const [turn, visit] = [++latest, visits];
  try {
    const overview = await ask(target, "overview");
    if (turn !== latest) return;
    const frame: Frame = {
      reload(text) {
        // The page may have gone elsewhere while a write was under way.
        if (visit !== visits) return tell(`${view.subject}: ${text}`);
        // Lists fill after they are shown. Until then, this keeps the page from scrolling up.
        main.style.minHeight = `${scrollY + innerHeight - main.offsetTop}px`;
        main.inert = true;
        void open(target, text);
      },
      pick: (object) => pick(object, target.namespace),
      tell,
      fail,
    };
    const view: ObjectView = new ObjectView(target, overview, frame);
    show(view.subject, ...view.render());
  } catch (error) {
    if (turn !== latest) return;
    main.style.minHeight = "";
    showInstead(
      target,
      problemOf(error),
      button("Try again", () => open(target)),
    );
  } finally {
    if (message) tell(message);
  }
}

/** An id that was pasted as a name is taken for an id, unless only the name has data. */
async function meant(target: Target): Promise<Target> {
  const id = "name" in target ? target.name.trim().toLowerCase() : "";
  if (!/^[0-9a-f]{64}$/.test(id)) return target;
  const byId = { namespace: target.namespace, id };
  try {
    if (!(await ask(byId, "overview")).isEmpty) return byId;
    return (await ask(target, "overview")).isEmpty ? byId : target;
  } catch (error) {
    // The platform refuses what only looks like an id of this namespace.
    return error instanceof Refusal ? target : byId;
  }
}

async function suggest(): Promise<void> {
  const query = { namespace: namespace.value, search: which.value };
  const [names, page] = await Promise.all([
    answerOf<string[]>(post("names", query)),
    askDirectory(query.namespace, { search: query.search }),
  ]);
  if (query.namespace !== namespace.value || query.search !== which.value) return;
  const keys = page?.rows.filter((row) => row.by === by.value).map(({ key }) => key) ?? [];
  const offered = [...new Set([...names, ...keys])];
  suggestions.replaceChildren(...offered.map((value) => h("option", { value })));
  listed.replaceChildren(
    ...names.map((key) => button(nameText(key), () => pick({ key, by: "name" }, query.namespace))),
  );
  if (page && start.isConnected && !catalog.hasChildNodes()) {
    catalog.append(directory(query.namespace, (object) => pick(object, query.namespace)));
  }
}

const form = h(
  "form",
  {},
  namespace,
  by,
  which,
  suggestions,
  h("button", { className: "first" }, "Open"),
  browse,
);
form.onsubmit = async (event) => {
  event.preventDefault();
  const typed = { namespace: namespace.value, [by.value]: which.value } as Target;
  const turn = ++latest;
  showInstead(typed, h("p", { className: "quiet" }, "Opening…"));
  const target = await meant(typed);
  if (turn === latest) go(target);
};
let typing: number | undefined;
which.setAttribute("list", suggestions.id);
/** The list shows how the open object was found, which says nothing of the next that is typed. */
let chosenBy = by.value;
by.onchange = () => {
  chosenBy = by.value;
};
which.oninput = () => {
  by.value = chosenBy;
  clearTimeout(typing);
  typing = setTimeout(() => suggest().catch(fail), 200);
};
namespace.onchange = () => {
  // What is on screen belongs to the namespace that was chosen before.
  const typed = start.isConnected ? which.value : "";
  listed.replaceChildren();
  goTo({ namespace: namespace.value });
  showAddressed(typed);
  namespace.focus();
};
addEventListener("popstate", () => showAddressed());
document.body.append(h("header", {}, h("b", {}, "hyper-durable"), form), main, news);

try {
  const names = await answerOf<string[]>(post("namespaces", {}));
  namespace.append(...names.map((name) => h("option", { value: name }, name)));
  showAddressed(which.value);
  if (start.isConnected) which.focus();
} catch (error) {
  main.replaceChildren(
    problemOf(error),
    button("Try again", () => location.reload()),
  );
}
