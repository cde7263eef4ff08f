import { fault, HyperError, messageOf } from "../error.js";
import { readJson } from "../http/body.js";
import { errorResponse } from "../object/extension.js";
import { isOwnOrigin } from "../origin.js";
import type { NamespaceLike } from "../stub/namespace.js";
import { type Inspection, PAGE_HEADER } from "./api.js";
import { type AdminDirectory, listedIn } from "./directory.js";
import { exportObject } from "./export.js";
import { type ImportOptions, importObject } from "./import.js";
import { pageFile, SAFE_HEADERS } from "./page-files.js";
import { type AdminStub, objectsOf, Remote } from "./remote.js";

/** What a request to the inspector wants. */
export interface AdminAccess<Name extends string = string> {
  /** It would set a field, cancel or retry a job, drop a message or import. */
  write: boolean;
  /** Absent for the page itself. */
  namespace?: Name;
  /** The object's name or id, if it is about one. */
  name?: string;
  id?: string;
}

export interface RouteAdminOptions<Name extends string = string> {
  /**
   * Runs for every request, before any object wakes. `true` alone lets it through. A Response, such as
   * a challenge to sign in, is sent in its place.
   */
  authorize(
    request: Request,
    access: AdminAccess<Name>,
  ): boolean | Response | Promise<boolean | Response>;
  /** The start of the path, in place of `admin`. */
  prefix?: string;
  /** Names to offer, since the platform cannot list objects. `search` is what has been typed so far. */
  list?(namespace: Name, search: string): Iterable<string> | Promise<Iterable<string>>;
  /**
   * For each namespace that has one, the Directory in which its objects list themselves, which needs no
   * `enableAdmin`. For another name than `"main"`, or for shards, give `{ in, name: ["s-0", "s-1"] }`.
   * Whoever `authorize` admits to the namespace sees every name and summary.
   */
  directories?: { readonly [K in Name]?: AdminDirectory };
}

type Op = keyof Inspection | "namespaces" | "names" | "directory" | "export" | "import";

/** Whether each operation writes. */
const WRITES: Record<Op, boolean> = {
  namespaces: false,
  names: false,
  directory: false,
  overview: false,
  children: false,
  entries: false,
  keys: false,
  rows: false,
  cell: false,
  jobs: false,
  messages: false,
  connections: false,
  fieldText: false,
  fieldState: false,
  export: false,
  setField: true,
  cancelJob: true,
  retryJob: true,
  dropMessage: true,
  import: true,
};

const MOST_NAMES = 200;
const BODY_BYTES = 4 * 1024 * 1024;

/**
 * Serves the inspector under `/admin/` for the listed namespaces, and gives null for any other path.
 * Their classes must call `enableAdmin`.
 *
 * It never shows `env`, a binding, or a `#private` or transient field. No page on another origin can
 * use it, and it loads nothing from elsewhere. An edit is refused if its field or job has changed since
 * it was shown. For an object on an older release, only the page checks a field, and nothing checks a job.
 *
 * @example
 * const response = await routeAdmin(request, { carts: env.CART }, { authorize: isStaff });
 */
export async function routeAdmin<Name extends string>(
  request: Request,
  namespaces: Readonly<Record<Name, NamespaceLike>>,
  options: RouteAdminOptions<NoInfer<Name>>,
): Promise<Response | null> {
  if (typeof options?.authorize !== "function") {
    throw fault("BAD_CONFIG", "routeAdmin needs authorize: a function that says who may use it.");
  }
  const url = new URL(request.url);
  const base = `/${options.prefix ?? "admin"}/`.replace(/\/+/g, "/");
  if (!`${url.pathname}/`.startsWith(base)) return null;
  const path = url.pathname.slice(base.length);
  const op = /^api\/(\w+)$/.exec(path)?.[1];
  const isApi = op !== undefined && Object.hasOwn(WRITES, op);
  const access = isApi ? accessOf<Name>(op as Op, url.searchParams) : { write: false };

  let response: Response;
  try {
    if (isApi) checkOwnPage(request, url);
    const verdict = await options.authorize(request, { ...access });
    if (verdict instanceof Response) return verdict;
    if (verdict !== true)
      throw fault("FORBIDDEN", `You may not ${access.write ? "change" : "see"} this.`);
    if (isApi) response = await serveApi(request, op as Op, access, namespaces, options);
    else
      response = url.pathname.startsWith(base)
        ? pageFile(path, request)
        : redirectTo(base + url.search);
  } catch (error) {
    if (!(error instanceof HyperError)) throw error;
    response = errorResponse(error);
  }
  for (const [name, value] of Object.entries(SAFE_HEADERS)) response.headers.set(name, value);
  return response;
}

function accessOf<Name extends string>(op: Op, query: URLSearchParams): AdminAccess<Name> {
  const [namespace, name, id] = ["namespace", "name", "id"].map((key) => query.get(key));
  // `authorize` must not be shown one object while another is opened.
  const object = name === null ? id !== null && { id } : { name };
  // Nor one object, when the answer is about all of them.
  const isAboutAll = op === "names" || op === "directory";
  return {
    write: WRITES[op],
    ...(namespace !== null && { namespace }),
    ...(!isAboutAll && object),
  } as AdminAccess<Name>;
}

/** Even a read wakes an object, so no other page may ask for anything, with the user's cookies. */
function checkOwnPage({ method, headers }: Request, url: URL): void {
  const origin = headers.get("Origin");
  const isOwn = origin === null || isOwnOrigin(origin, url);
  if (!isOwn || method !== "POST" || !headers.has(PAGE_HEADER)) {
    throw fault(
      "FORBIDDEN",
      `Only the inspector's own page may ask this: as a POST with the header ${PAGE_HEADER}.`,
    );
  }
}

function redirectTo(path: string): Response {
  return new Response(null, { status: 308, headers: { Location: path } });
}

async function serveApi<Name extends string>(
  request: Request,
  op: Op,
  access: AdminAccess<Name>,
  namespaces: Readonly<Record<Name, NamespaceLike>>,
  { list, directories = {} }: RouteAdminOptions<Name>,
): Promise<Response> {
  if (op === "namespaces") return Response.json({ value: Object.keys(namespaces) });
  const { namespace } = access;
  if (namespace === undefined || !Object.hasOwn(namespaces, namespace)) {
    throw fault("NOT_FOUND", `There is no namespace ${namespace}.`);
  }
  const query = new URL(request.url).searchParams;
  if (op === "names") {
    const names = Iterator.from((await list?.(namespace, query.get("search") ?? "")) ?? []);
    return Response.json({ value: names.take(MOST_NAMES).toArray() });
  }
  if (op === "directory") {
    // A binding that is missing is a mistake to report, and not the lack of a directory.
    if (!Object.hasOwn(directories, namespace)) return Response.json({ value: null });
    const paging = Object(await readJson(request, BODY_BYTES));
    const directory = directories[namespace] as AdminDirectory;
    return Response.json({ value: await listedIn(directory, namespaces[namespace], paging) });
  }
  const stub = stubOf(namespaces[namespace], access);
  if (op === "export") {
    const headers = { "Content-Type": "application/jsonl; charset=utf-8" };
    return new Response(withFailureAsLine(await exportObject(stub)), { headers });
  }
  if (op === "import") {
    const replace = query.get("replace") === "true";
    const overdueJobs = query.get("overdueJobs") ?? "run";
    await importObject(stub, request.body ?? "", { replace, overdueJobs } as ImportOptions);
    return Response.json({ value: null });
  }
  const input = Object(await readJson(request, BODY_BYTES));
  return Response.json({ value: await new Remote(stub).ask(op, input) });
}

function stubOf(namespace: NamespaceLike, { name, id }: AdminAccess): AdminStub {
  const objects = objectsOf(namespace);
  if (name) return objects.getByName(name);
  try {
    return objects.getByString(id?.trim().toLowerCase() ?? "");
  } catch (cause) {
    throw fault("BAD_REQUEST", "Give a name, or an id of this namespace: 64 hexadecimal digits.", {
      cause,
    });
  }
}

/** A download that breaks off cannot say why. No import takes a file that ends with this line. */
function withFailureAsLine(file: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const reader = file.getReader();
  return new ReadableStream({
    async pull(controller) {
      try {
        const { done, value } = await reader.read();
        if (done) controller.close();
        else controller.enqueue(value);
      } catch (error) {
        const line = JSON.stringify({ type: "error", message: messageOf(error) });
        controller.enqueue(new TextEncoder().encode(`\n${line}\n`));
        controller.close();
      }
    },
    cancel: (reason) => reader.cancel(reason),
  });
}
