type Child = Node | string | false | undefined;

/** An element with these properties. A string among its children is always text. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

export function button(
  text: string,
  onclick: () => unknown,
  ariaLabel: string | null = null,
): HTMLButtonElement {
  return h("button", { type: "button", onclick, ariaLabel }, text);
}

export function problemOf(error: unknown): HTMLElement {
  return h("p", { role: "alert", className: "problem" }, (error as Error).message);
}

export function table(head: string[], rows: Child[][]): HTMLElement {
  const headRow = h("tr", {}, ...head.map((name) => h("th", {}, name)));
  const cellOf = (content: Child, column: number): HTMLElement => {
    const cell = h("td", {}, content);
    // A narrow page has no room for columns, and names each cell instead.
    if (head[column]) cell.dataset.column = head[column];
    return cell;
  };
  const body = rows.map((cells) => h("tr", {}, ...cells.map(cellOf)));
  const grid = h("table", {}, h("thead", {}, headRow), h("tbody", {}, ...body));
  // It can be wider than the page, and the keyboard must be able to scroll it.
  return h("div", { className: "scrolls", tabIndex: 0 }, grid);
}

export function bytesText(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const [amount, unit] = bytes < 2 ** 20 ? [bytes / 1024, "KiB"] : [bytes / 2 ** 20, "MiB"];
  return `${Number(amount.toFixed(1))} ${unit}`;
}

/** A name with the spaces marked that the eye would miss: at its ends, and in runs. */
export function nameText(name: string): string {
  return name.replace(/^\s+|\s+$|\s{2,}|[^\S ]/g, (spaces) => "␣".repeat(spaces.length));
}

const UNITS = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000, ms: 1 };

export function durationText(ms: number): string {
  const parts: string[] = [];
  let left = Math.round(ms);
  for (const [unit, size] of Object.entries(UNITS)) {
    if (left >= size) parts.push(`${Math.floor(left / size)} ${unit}`);
    left %= size;
  }
  return parts.join(" ") || `${ms} ms`;
}

export function timeText(time: number): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long" });
}
