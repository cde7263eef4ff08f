import { native, replaceMethods } from "../../storage/native.js";
import type { Core } from "../core.js";

/** The object's DurableObjectState, with what the library knows about its fields. */
export interface HyperState<Data = Record<string, unknown>> extends DurableObjectState {
  /** The fields that have changed and are not stored yet. Adding a name forces a write. */
  dirty: Set<Extract<keyof Data, string>>;
  /** The stored fields. Changing this Set changes nothing in storage. */
  persisted: Set<Extract<keyof Data, string>>;
  /** The last field read that held an object. */
  tempKey: string;
  /** Resolves when the fields are loaded. */
  initialized?: Promise<void>;
}

/** Makes `ctx` a HyperState, whose ways of running user code all commit. */
export function extendState(core: Core): void {
  const { ctx, entries, lifecycle } = core;
  const persisted = new Set<string>();
  const getters = {
    dirty(): Set<string> {
      const { forced } = core.fields;
      for (const { name } of core.fields.changed()) forced.add(name);
      // The caller may add a name.
      entries.touch();
      return forced;
    },
    persisted(): Set<string> {
      persisted.clear();
      for (const name of core.store.names ?? []) persisted.add(name);
      return persisted;
    },
    tempKey: () => core.fields.host.lastRead,
    initialized: () => lifecycle.opened,
  };
  for (const [name, get] of Object.entries(getters)) {
    // Code for the older package assigns these, and has no need to.
    Object.defineProperty(ctx, name, { get, set() {}, configurable: true });
  }
  replaceMethods(ctx, {
    blockConcurrencyWhile: (callback: () => Promise<unknown>) => lifecycle.block(callback),
    waitUntil: (work: Promise<unknown>) => native(ctx).waitUntil(core.attend(() => work)),
  });
}
