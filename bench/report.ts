export function table(head: string[], rows: string[][]): string {
  if (rows.length === 0) return "";
  return [head, head.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.join(" | ")} |`)
    .join("\n");
}

export function number(value: number): string {
  return value.toLocaleString("en-US", { maximumFractionDigits: 1 });
}

export function time(milliseconds: number): string {
  return `${milliseconds.toLocaleString("en-US", { maximumSignificantDigits: 3 })} ms`;
}

export function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`;
}

export function ratio(value: number): string {
  return `${value.toFixed(value < 10 ? 2 : 1)}×`;
}

/** A time as a multiple of `base`, with the microseconds that it adds. */
export function against(base: number, milliseconds: number): string {
  const added = Number(((milliseconds - base) * 1000).toPrecision(2));
  return `${ratio(milliseconds / base)} (${added < 0 ? "−" : "+"}${number(Math.abs(added))} µs)`;
}

/** Progress goes to stderr, which leaves stdout as Markdown. */
export function progress(title: string): void {
  console.error(`  ${title}`);
}
