/** The first whole number in valid JSON that JSON.parse would round without a word, as a long id. */
export function roundedInteger(text: string): string | undefined {
  if (!/\d{16}/.test(text)) return undefined;
  const outsideStrings = text.replace(/\\./g, "").replace(/"[^"]*"/g, "");
  return outsideStrings.match(/[-+.\deE]+/g)?.find((number) => {
    const digits = /^(-?\d{16,})(\.0+)?$/.exec(number)?.[1];
    if (digits === undefined || !Number.isFinite(Number(digits))) return false;
    // JSON.stringify writes a large number with zeros at its end, and that one reads back the same.
    return `${Number(digits)}` !== digits && BigInt(digits) !== BigInt(Number(digits));
  });
}
