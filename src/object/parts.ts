import type { Receipts } from "./calls/receipts.js";
import type { Lifecycle, LifecycleHost } from "./start/lifecycle.js";

/** The parts of one object that its calls, doors and storage guards work with. `Core` has them. */
export interface Parts extends LifecycleHost {
  readonly lifecycle: Lifecycle;
  /** Made at its first use. */
  readonly receipts: Receipts;
}
