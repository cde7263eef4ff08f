export interface Item {
  id: number;
  name: string;
  qty: number;
  tags: string[];
  done: boolean;
  at?: Date;
}

export function item(id: number): Item {
  return { id, name: `item ${id}`, qty: 0, tags: ["a", "b"], done: false };
}

export function datedItem(id: number): Item {
  return { ...item(id), at: new Date(id) };
}

export function times<T>(length: number, make: (n: number) => T): T[] {
  return Array.from({ length }, (_, n) => make(n));
}

/** Which of `size` records call number `n` edits. A prime stride spreads the edits over them all. */
export function pick(n: number, size: number): number {
  return (n * 7919) % size;
}

export function keyOf(n: number): string {
  return `key ${String(n).padStart(7, "0")}`;
}

export function quantity(items: Iterable<Item>): number {
  let sum = 0;
  for (const { qty } of items) sum += qty;
  return sum;
}
