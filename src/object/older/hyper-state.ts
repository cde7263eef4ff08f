import type { Parts } from "../parts.js";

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

/** Makes `ctx` a HyperState. */
export function extendState({ ctx, loader, lifecycle, commits }: Parts): void {
  const persisted = new Set<string>();
  const getters = {
    dirty(): Set<string> {
      const { forced } = loader.fields;
      for (const { name } of loader.fields.changed()) forced.add(name);
      // The caller may add a name.
      commits.markUsed();
      return forced;
    },
    persisted(): Set<string> {
      persisted.clear();
      for (const name of loader.fields.host.store.names ?? []) persisted.add(name);
      return persisted;
    },
    tempKey: () => loader.fields.host.lastRead,
    initialized: () => lifecycle.loaded,
  };
  for (const [name, get] of Object.entries(getters)) {
    // Code for the older package assigns these, and has no need to.
    Object.defineProperty(ctx, name, { get, set() {}, configurable: true });
  }
}
