/**
 * How a subpath joins an object: `extend(object).use(plugin)`, while the object is constructed.
 * This is not part of the public API.
 */
export interface Plugin {
  /** Values that a field may hold without being stored or reachable from a stub. */
  readonly handles?: readonly unknown[];
  /** Members of the object that no caller may reach. */
  readonly internals?: readonly string[];
  /** Whether this member is for the app's own code and stubs alone, so that no HTTP route has it. */
  hidesFromPublic?(name: string): boolean;
  /**
   * Defaults of managed fields, under names that start with `PREFIX`. They commit and roll
   * back like any frozen field, and are stored from their first change. See `rows.managedFields`.
   */
  readonly fields?: Readonly<Record<string, unknown>>;
  /** The Scheduler's: when a job repeats after its run at `due`. An import asks, to skip that run. */
  nextTime?(when: object, due: number): number | undefined;
  /** Before `onStart`, with the fields loaded. A throw fails the call that woke the object. */
  start?(): void;
  /** Something was just written. Writes made here are part of it, and of any open transaction. */
  written?(names: readonly string[]): void;
  /** These fields may have changed, for good. Messages sent here leave once that is durable. */
  committed?(names: readonly string[]): void;
  /** Memory equals storage, for good. It follows every commit, one that wrote nothing too. */
  settled?(): void;
  /**
   * The one managed field that `settled` is about, if other fields' changes may wait in memory. This
   * field's may not while `isAwaited`: they are undone, since their call would wait for ever.
   */
  readonly follows?: { readonly field: string; isAwaited(): boolean };
  /**
   * All is written, though a transaction may yet take it back. Returns true if it has changed its
   * own fields to match, which then join that write.
   */
  derive?(): boolean;
  /** `destroy` or `reset` is about to empty storage. The result is called in that same write. */
  clearing?(withDefaults: boolean): (() => void) | undefined;
  /** `destroy` or `reset` has emptied storage and the alarm. */
  cleared?(): void;
  /** It keeps the platform's alarm. The user's storage calls go to `own`, or with none are refused. */
  readonly alarm?: {
    readonly own:
      | { get(): Promise<number | null>; set(time: number | Date | null): void }
      | undefined;
  };
  /** The library's `alarm()` runs code of the class's own. */
  readonly hasOwnAlarm?: boolean;
}

/** Type only: on a class, the names of members that its stub's type leaves out. */
export declare const HIDDEN: unique symbol;

/** Type only: marks a value that is a handle, so that a field holding it is not on the stub. */
export declare const HANDLE: unique symbol;
