/** One of the parts that share an object's alarm. */
export interface AlarmUser {
  /** The managed field that `next` depends on. */
  readonly field: string;
  /** Its work runs the class's code, so it waits while the object cannot start. */
  readonly needsStart: boolean;
  /** When it next needs the alarm, or null for never. */
  next(): number | null;
  /** Does what is due, which may be nothing. */
  ring(info: AlarmInvocationInfo | undefined): void | Promise<void>;
  /** The alarm's run is over, and the platform can ring it again. */
  ringEnded?(): void;
}
