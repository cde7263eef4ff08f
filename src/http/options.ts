import { checkInteger, fault } from "../error.js";
import type { Extension, Internal } from "../object/extension.js";

/** What a request wants to do. */
export interface HttpAccess {
  op: "get" | "set" | "call";
  /** The member's name, percent-decoded. It may not exist. */
  key: string;
}

type Exposable<Name> = Name extends Internal ? never : Name;

export interface HttpOptions<Name extends string = string> {
  /** The fields and getters that requests may read and never set, whatever `expose` says. */
  readOnly?: readonly Exposable<Name>[];
  /**
   * The methods that requests may call, and the fields that they may read and set. `"*"` stands for
   * all but `destroy` and `reset`, those that TypeScript calls private included, and lets `/set` add
   * new fields.
   */
  expose: readonly (Exposable<Name> | "*")[];
  /**
   * Runs first for each request. `true` lets it through, a Response is sent in its place, and
   * anything else is a 403. To read the body here, use `request.clone()`.
   */
  authorize?(
    request: Request,
    access: HttpAccess,
  ): boolean | Response | Promise<boolean | Response>;
  /** The largest request body. 1 MiB by default. */
  maxBodyBytes?: number;
}

/** With `readOnly`, `expose` may be left out. */
export type GivenOptions<Name extends string = string> =
  | HttpOptions<Name>
  | (Omit<HttpOptions, "expose" | "readOnly"> & {
      readOnly: readonly Exposable<Name>[];
      expose?: never;
    });

/** The options, checked and with their defaults. */
export interface Policy extends Required<Omit<HttpOptions, "expose" | "readOnly">> {
  isReadOnly(key: string): boolean;
  exposes(key: string): boolean;
}

const ONLY_BY_NAME = ["destroy", "reset"];

function namesIn(object: Extension, option: string, names: unknown = []): string[] {
  if (!Array.isArray(names) || names.some((name) => typeof name !== "string")) {
    throw fault("BAD_CONFIG", `addHttpRoutes needs ${option}: an array of names.`);
  }
  const internal = names.find((name) => object.isInternal(name));
  if (internal) {
    throw fault(
      "BAD_CONFIG",
      `${object.className}.${internal} is internal. Take it out of ${option}.`,
    );
  }
  return [...names];
}

export function policyOf(object: Extension, options: GivenOptions): Policy {
  const { authorize = () => true, maxBodyBytes = 1024 * 1024, ...lists } = { ...options };
  if (!lists.expose && !lists.readOnly) {
    throw fault("BAD_CONFIG", "addHttpRoutes needs expose or readOnly: an array of names.");
  }
  const expose = namesIn(object, "expose", lists.expose);
  const readOnly = namesIn(object, "readOnly", lists.readOnly);
  if (readOnly.includes("*")) {
    throw fault("BAD_CONFIG", 'The readOnly of addHttpRoutes takes no "*". Name each field.');
  }
  if (typeof authorize !== "function") {
    throw fault("BAD_CONFIG", "The authorize of addHttpRoutes must be a function.");
  }
  checkInteger("maxBodyBytes", maxBodyBytes, 1);

  const listed = new Set<string>([...expose, ...readOnly]);
  const exposes = (key: string): boolean =>
    !object.isInternal(key) &&
    !object.plugins.some((plugin) => plugin.hidesFromPublic?.(key)) &&
    (listed.has(key) || (listed.has("*") && !ONLY_BY_NAME.includes(key)));
  return { exposes, isReadOnly: (key) => readOnly.includes(key), authorize, maxBodyBytes };
}
