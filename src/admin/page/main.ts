import type { Listed } from "../api.js";
import { askDirectory, directory } from "./directory.js";
import { button, h, problemOf } from "./dom.js";
import { type Frame, ObjectView } from "./object.js";
import type { Pager } from "./pager.js";
import { answerOf, ask, post, type Target } from "./server.js";

// The object is never named in the address, or a link on any page could make this one wake it.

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
const news = h("div", { className: "news", role: "status" });
const catalog = h("div");
const start = h(
  "section",
  {},
  h("h1", { tabIndex: -1 }, "Open an object"),
  h(
    "p",
    {},
    "Looking stores nothing, but it wakes the object: its constructor, migrations and onStart run.",
  ),
  listed,
  catalog,
);
const main = h("main", {}, start);
const browse = button("Browse", () => {
  latest++;
  news.replaceChildren();
  main.replaceChildren(start);
  browsed?.refresh();
  start.querySelector("h1")?.focus();
});
browse.hidden = true;
/** The directory of the chosen namespace, if it has one. */
let browsed: Pager | undefined;
let latest = 0;

function fail(error: unknown): void {
  news.replaceChildren(problemOf(error));
}

async function open(target: Target, message = ""): Promise<void> {
  const turn = ++latest;
  const frame: Frame = {
    reload: (text) => void open(target, text),
    tell: (text) => news.replaceChildren(text),
    fail,
  };
  frame.tell("Opening…");
  try {
    const overview = await ask(target, "overview");
    if (turn !== latest) return;
    main.replaceChildren(...new ObjectView(target, overview, frame).render());
    main.querySelector("h1")?.focus({ preventScroll: true });
    frame.tell(message);
  } catch (error) {
    if (turn === latest) fail(error);
  }
}

function pick(object: Pick<Listed, "key" | "by">): void {
  [by.value, which.value] = [object.by, object.key];
  form.requestSubmit();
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
  listed.replaceChildren(...names.map((key) => button(key, () => pick({ key, by: "name" }))));
  if (!page || browsed) return;
  browsed = directory(query.namespace, pick);
  browse.hidden = false;
  catalog.replaceChildren(browsed);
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
form.onsubmit = (event) => {
  event.preventDefault();
  void open({ namespace: namespace.value, [by.value]: which.value } as Target);
};
let typing: number | undefined;
which.setAttribute("list", suggestions.id);
which.oninput = namespace.onchange = () => {
  clearTimeout(typing);
  typing = setTimeout(() => suggest().catch(fail), 200);
};
namespace.addEventListener("change", () => {
  // Its names would open objects of the namespace that is now chosen.
  browsed = undefined;
  browse.hidden = true;
  catalog.replaceChildren();
});
document.body.append(h("header", {}, h("b", {}, "hyper-durable"), form), main, news);
which.focus();

try {
  const names = await answerOf<string[]>(post("namespaces", {}));
  namespace.append(...names.map((name) => h("option", { value: name }, name)));
  await suggest();
} catch (error) {
  fail(error);
}
