/** What the benchmark asks of a Worker: `count` calls in turn on each of the `objects`. */
export interface Order {
  subject: string;
  objects: string[];
  method: string;
  /** Without them, each call gets its number, counted from `from`. */
  args?: unknown[];
  from?: number;
  count?: number;
}
