import { checkInteger, fault } from "../error.js";

export interface RetryOptions {
  /** Tries in all, the first included. 3 by default. */
  attempts?: number;
  /** The longest wait after the first failure. It doubles after each. 100 by default. */
  baseDelayMs?: number;
  /** The longest wait of all. 3000 by default. */
  maxDelayMs?: number;
}

export interface RetryPolicy extends RetryOptions {
  /** Whether to try again after try number `attempt`, from 1. `isRetryable` by default. */
  shouldRetry?(error: unknown, attempt: number): boolean | Promise<boolean>;
}

/** Errors that an object answered with. The call arrived, whatever flags they carry. */
export const answered: WeakSet<object> = new WeakSet();

/**
 * Whether the platform failed in a way that another try may get past: it says so, or the object
 * was reset. Never for an overloaded object, or for what user code threw through a typed stub.
 */
export function isRetryable(error: unknown): boolean {
  const flags: Record<string, unknown> = Object(error);
  const transient = flags.retryable === true || flags.durableObjectReset === true;
  return transient && flags.overloaded !== true && !answered.has(flags);
}

export function checkRetry(options: RetryOptions): Required<RetryOptions> {
  if (typeof options !== "object" || options === null || "retries" in options) {
    throw fault("BAD_CONFIG", "Retry options are { attempts, baseDelayMs, maxDelayMs }.");
  }
  const { attempts = 3, baseDelayMs = 100, maxDelayMs = 3000 } = options;
  checkInteger("attempts", attempts, 1);
  checkInteger("baseDelayMs", baseDelayMs, 0);
  checkInteger("maxDelayMs", maxDelayMs, 0);
  return { attempts, baseDelayMs, maxDelayMs };
}

/**
 * Runs `work` until it succeeds, with exponential backoff and full jitter. Unlike `stub.$retry()`
 * it keeps no receipt, so `work` must be safe to repeat.
 *
 * @example
 * await retry(() => env.BUCKET.put(key, text), { attempts: 5, shouldRetry: () => true });
 */
export async function retry<T>(
  work: (attempt: number) => T | PromiseLike<T>,
  options: RetryPolicy = {},
): Promise<T> {
  const { attempts, baseDelayMs, maxDelayMs } = checkRetry(options);
  const { shouldRetry = isRetryable } = options;
  for (let attempt = 1; ; attempt++) {
    try {
      return await work(attempt);
    } catch (error) {
      if (attempt >= attempts || !(await shouldRetry(error, attempt))) throw error;
    }
    const longest = Math.min(maxDelayMs, baseDelayMs * 2 ** Math.min(attempt - 1, 40));
    await new Promise<void>((resolve) => setTimeout(resolve, Math.random() * longest));
  }
}
