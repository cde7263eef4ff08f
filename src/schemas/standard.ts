// The part of Standard Schema (https://standardschema.dev) that the library uses.

/** One step of an issue's path. Valibot adds the container, as `input`, and the item, as `value`. */
export interface PathStep {
  readonly key: unknown;
  readonly input?: unknown;
  readonly value?: unknown;
}

export interface StandardIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | PathStep)[] | undefined;
}

export interface StandardResult {
  readonly value?: unknown;
  readonly issues?: readonly StandardIssue[] | undefined;
}

export interface StandardSchema {
  readonly "~standard": { validate(value: unknown): StandardResult | Promise<StandardResult> };
}

export function isSchema(value: unknown): value is StandardSchema {
  return typeof Object(value)["~standard"]?.validate === "function";
}
