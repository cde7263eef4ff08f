import { fault, type Issue } from "../error.js";
import { type Extension, whenDone } from "../object/extension.js";
import { isSchema, type PathStep, type StandardIssue } from "./standard.js";

/** A list of a million bad items must not get a reply of a million issues. */
const MOST_ISSUES = 100;

/** Refuses an entry of `options.schemas` that would check nothing. */
export function checkSchemas(object: Extension): void {
  const entries = Object.entries(object.options().schemas);
  const wrong = entries.find(([name, schema]) => !object.method(name) || !isSchema(schema));
  if (!wrong) return;
  const [name, schema] = wrong;
  const problem = isSchema(schema) ? "names no method" : "is not a Standard Schema";
  const message = `${object.className}.options.schemas.${name} ${problem}.`;
  // A class may have had a `schemas` of its own before the library took the name. Start-up warns of it.
  if (entries.some(([one, its]) => object.method(one) && isSchema(its))) {
    throw fault("BAD_CONFIG", message);
  }
}

/** The arguments that a method gets from the public: its schema's output, if it has a schema. */
export function checkArguments(
  object: Extension,
  method: string,
  args: unknown[],
): unknown[] | Promise<unknown[]> {
  const schema: unknown = Reflect.get(object.options().schemas, method);
  if (!isSchema(schema)) return args;
  return whenDone(schema["~standard"].validate(args), (result) => {
    if (result.issues) throw refusal(method, result.issues.slice(0, MOST_ISSUES).map(plainIssue));
    if (Array.isArray(result.value)) return result.value;
    throw fault(
      "BAD_CONFIG",
      `${object.className}.options.schemas.${method} must give the list of arguments. Use a tuple.`,
    );
  });
}

function plainIssue({ message, path = [] }: StandardIssue): Issue {
  // Some libraries use a subclass of Array.
  const keys = Array.from(path, (step) =>
    keyOf(typeof step === "object" && step ? step : { key: step }),
  );
  return { path: keys.filter((key) => key !== undefined), message };
}

/** An item of a Set has no key, and a Map's key may be an object. Their position stands for them. */
function keyOf({ key, input, value }: PathStep): string | number | undefined {
  if (input instanceof Set) return positionOf(value, input);
  if (Object(key) === key) return input instanceof Map ? positionOf(key, input) : undefined;
  return typeof key === "number" ? key : String(key);
}

function positionOf(key: unknown, container: Set<unknown> | Map<unknown, unknown>): number {
  return [...container.keys()].findIndex((other) => Object.is(other, key));
}

function refusal(method: string, issues: Issue[]): Error {
  const [first = "they are not valid", ...others] = issues.map(({ path, message }) => {
    const steps = path.map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`));
    return `arguments${steps.join("")}: ${message}`;
  });
  const error = fault("BAD_REQUEST", `Cannot call ${method} with ${first}`, {
    details: others.join("\n"),
  });
  return Object.assign(error, { issues });
}
