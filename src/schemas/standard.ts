// The part of Standard Schema (https://standardschema.dev) that the library uses.

export interface StandardIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: unknown })[] | undefined;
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
