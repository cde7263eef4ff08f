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
  /**
   * The members that requests may reach. `"*"` stands for all but `destroy` and `reset`, those
   * that TypeScript calls private included, and lets `/set` add new fields.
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

/** The options, checked and with their defaults. */
export interface Policy extends Required<Omit<HttpOptions, "expose">> {
  exposes(key: string): boolean;
}

const ONLY_BY_NAME = ["destroy", "reset"];

export function policyOf(object: Extension, options: HttpOptions): Policy {
  const { expose, authorize = () => true, maxBodyBytes = 1024 * 1024 } = { ...options };
  if (!Array.isArray(expose) || expose.some((name) => typeof name !== "string")) {
    throw fault("BAD_CONFIG", 'addHttpRoutes needs expose: an array of names, or ["*"] for all.');
  }
  const internal = expose.find((name) => object.isInternal(name));
  if (internal) {
    throw fault(
      "BAD_CONFIG",
      `${object.className}.${internal} is internal. Take it out of expose.`,
    );
  }
  if (typeof authorize !== "function") {
    throw fault("BAD_CONFIG", "The authorize of addHttpRoutes must be a function.");
  }
  checkInteger("maxBodyBytes", maxBodyBytes, 1);

  const listed = new Set<string>(expose);
  const exposes = (key: string): boolean =>
    !object.isInternal(key) &&
    !object.plugins.some((plugin) => plugin.hidesFromPublic?.(key)) &&
    (listed.has(key) || (listed.has("*") && !ONLY_BY_NAME.includes(key)));
  return { exposes, authorize, maxBodyBytes };
}
