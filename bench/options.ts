import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    row: { type: "string", default: "" },
    profile: { type: "boolean", default: false },
  },
});

/** The sections that were named. */
export const named: string[] = positionals;

export const profiling: boolean = values.profile;

/** The rows whose title has the text of `--row`. */
export function chosen<Row extends { title: string }>(rows: Row[]): Row[] {
  return rows.filter(({ title }) => title.includes(values.row));
}
