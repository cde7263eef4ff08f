/**
 * Whether `word` looks like `meant` mistyped. Apart from case, it may have one letter added,
 * dropped, changed or swapped with the next, or two such slips if `meant` is long.
 */
export function isSlipFor(word: string, meant: string): boolean {
  return isWithin(word.toLowerCase(), meant.toLowerCase(), meant.length > 8 ? 2 : 1);
}

function isWithin(a: string, b: string, slips: number): boolean {
  if (a === b) return true;
  if (a[0] === b[0]) return isWithin(a.slice(1), b.slice(1), slips);
  if (slips === 0) return false;
  const after = (inA: number, inB: number): boolean =>
    isWithin(a.slice(inA), b.slice(inB), slips - 1);
  const isSwap = a[0] === b[1] && a[1] === b[0];
  return after(1, 0) || after(0, 1) || after(1, 1) || (isSwap && after(2, 2));
}
