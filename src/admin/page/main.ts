import { button, h, problemOf } from "./dom.js";
import { type Frame, ObjectView } from "./object.js";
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
const main = h(
  "main",
  {},
  h(
    "section",
    {},
    h("h1", {}, "Open an object"),
    h(
      "p",
      {},
      "Looking stores nothing, but it wakes the object: its constructor, migrations and onStart run.",
    ),
    listed,
  ),
);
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

async function suggest(): Promise<void> {
  const query = { namespace: namespace.value, search: which.value };
  const names = await answerOf<string[]>(post("names", query));
  if (query.namespace !== namespace.value || query.search !== which.value) return;
  suggestions.replaceChildren(...names.map((value) => h("option", { value })));
  const pick = (name: string): void => {
    [by.value, which.value] = ["name", name];
    form.requestSubmit();
  };
  listed.replaceChildren(...names.map((name) => button(name, () => pick(name))));
}

const form = h(
  "form",
  {},
  namespace,
  by,
  which,
  suggestions,
  h("button", { className: "first" }, "Open"),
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
document.body.append(h("header", {}, h("b", {}, "hyper-durable"), form), main, news);
which.focus();

try {
  const names = await answerOf<string[]>(post("namespaces", {}));
  namespace.append(...names.map((name) => h("option", { value: name }, name)));
  await suggest();
} catch (error) {
  fail(error);
}
