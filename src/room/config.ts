import { fault } from "../error.js";
import { type Extension, offerMethods } from "../object/extension.js";
import { checkSchemas } from "../schemas/arguments.js";
import { checkLimits } from "./options.js";

/** The names of a room's views. If none is a method, `options.views` is a key of the class's own. */
export function viewsOf(core: Extension): string[] {
  const { views } = core.options();
  const isMethod = (name: string): unknown => !core.changes.isField(name) && core.method(name);
  return views.some(isMethod) ? [...new Set(views)] : [];
}

/** Refuses options that name what the class does not have. */
export function checkConfig(core: Extension): void {
  const options = core.options();
  const label = `${core.className}.options`;
  const check = (
    list: string,
    names: readonly string[],
    what: string,
    is: (name: string) => unknown,
  ): void => {
    const wrong = names.find((name) => core.isInternal(name) || !is(name));
    if (wrong === undefined) return;
    throw fault("BAD_CONFIG", `${label}.${list} lists "${wrong}", which is not ${what}.`);
  };
  const views = viewsOf(core);
  if (views.length === 0 && options.views.length > 0) {
    console.warn(`${label}.views lists no method, so the room has no views.`);
  }
  check("sync", options.sync, "a stored field", (name) => core.changes.isField(name));
  check("views", views, "a method", (name) => core.method(name));
  check("callable", options.callable, "a method to call", (name) => core.method(name));
  check("callable", options.callable, "allowed for a view", (name) => !views.includes(name));
  checkLimits(options, label);
  checkSchemas(core);
  offerMethods(core.object, (name) => options.callable.includes(name));
}
