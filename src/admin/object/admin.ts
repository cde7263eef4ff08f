import { fault } from "../../error.js";
import { OUTBOX, type RawRows, rawRowsOf } from "../../object/extension/rows.js";
import {
  defineHidden,
  type Extension,
  extend,
  markAsDoor,
  type Plugin,
} from "../../object/extension.js";
import { ADMIN_METHOD, type Answer, type Serving, type Transfer } from "../protocol.js";
import { notEnabled } from "../remote.js";
import { answer } from "./answer.js";
import { Exports } from "./exports.js";
import { Imports } from "./imports.js";
import { Inspector } from "./inspector.js";

const ADMIN = Symbol("admin");

/**
 * Lets `exportObject`, `importObject` and `routeAdmin` reach this object. Call it in the constructor.
 * Whoever holds a stub can then read and replace all its data, its SQL included.
 *
 * @example
 * constructor(ctx: DurableObjectState, env: Env) {
 *   super(ctx, env);
 *   enableAdmin(this);
 * }
 */
export function enableAdmin(object: { toObject(): unknown }): void {
  const core = extend(object);
  if (!core)
    throw fault("BAD_CONFIG", "Write enableAdmin(this), in a class that extends HyperDurable.");
  if (ADMIN in object) return;
  if (core.rows.isLoaded())
    throw fault("BAD_CONFIG", "Call enableAdmin in the constructor, and no later.");
  defineHidden(object, ADMIN, new Admin(core));
  // RPC reaches only what is on a prototype.
  defineHidden(Object.getPrototypeOf(object), ADMIN_METHOD, serve);
}

function serve(this: { [ADMIN]?: Admin }, op: string, input: unknown): Promise<Answer<unknown>> {
  return answer(() => {
    const admin = this[ADMIN];
    if (!admin) throw notEnabled();
    return admin.serve(op, input);
  });
}

// It is no call: it stores no defaults, and answers for an object that cannot start.
markAsDoor(serve);

/** The object's side of the admin. */
class Admin implements Plugin {
  readonly #raw: RawRows;
  readonly #inspector: Inspector;
  readonly #transfer: Serving<Transfer>;
  #clears = 0;
  /** Commits of the outbox alone, as after a delivery. An import keeps that, so they are no data. */
  #outboxWrites = 0;

  constructor(core: Extension) {
    const raw = rawRowsOf(core.object);
    const version = (): number => raw.writes() + this.#clears;
    const dataVersion = (): number => version() - this.#outboxWrites;
    let versionAtStart: number | undefined;
    let wasEmpty = false;
    const isUntouched = (): boolean => wasEmpty && dataVersion() === versionAtStart;
    const exports = new Exports(core, raw, version);
    const imports = new Imports(core, raw, isUntouched);
    core.use(this);
    imports.deleteAbandoned();
    if (core.rows.wasEmpty()) {
      // The alarm is no row, and an import would delete it too.
      core.rows.getAlarm().then(
        (alarm) => {
          wasEmpty = alarm === null;
        },
        () => {},
      );
    }
    void raw.startEnd()?.then(() => {
      versionAtStart = dataVersion();
    });

    this.#raw = raw;
    this.#inspector = new Inspector(core, raw, isUntouched);
    this.#transfer = {
      export: () => exports.open(),
      beginImport: ({ id, header, replace }) => imports.begin(id, header, replace),
      stage: ({ id, bytes }) => imports.stage(id, bytes),
      cancelImport: ({ id }) => imports.cancel(id),
      finishImport: ({ id }) => imports.finish(id),
      finishImportWithout: ({ id, overdue }) => imports.finish(id, overdue),
      wasImported: ({ id }) => imports.isDone(id),
    };
  }

  written(names: readonly string[]): void {
    if (names.length === 1 && names[0] === OUTBOX) this.#outboxWrites++;
  }

  cleared(): void {
    this.#clears++;
  }

  async serve(op: string, input: unknown): Promise<unknown> {
    while (this.#raw.startEnd()) await this.#raw.startEnd();
    const owner = Object.hasOwn(this.#transfer, op) ? this.#transfer : this.#inspector;
    const method = op in Object.prototype ? undefined : Reflect.get(owner, op);
    if (!method) throw fault("BAD_REQUEST", `The object's hyper-durable is too old for ${op}.`);
    return await method.call(owner, input);
  }
}
