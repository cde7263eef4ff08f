import type { Receipts } from "./calls/receipts.js";
import type { Lifecycle, LifecycleHost } from "./start/lifecycle.js";

/**
 * The parts of one object that its calls, doors and storage guards work with. `Core` has them, and
 * hands them over under this interface, so that no part imports `core.ts`.
 */
export interface Parts extends LifecycleHost {
  readonly lifecycle: Lifecycle;
  /** Made at its first use. */
  readonly receipts: Receipts;
}
