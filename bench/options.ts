import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    row: { type: "string", default: "" },
    profile: { type: "string" },
    "no-peers": { type: "boolean", default: false },
  },
});

/** The sections that were named. */
export const named: string[] = positionals;

/** The contender to profile, counted from 0. */
export const profiled: number | undefined = values.profile ? Number(values.profile) : undefined;

export const withPeers: boolean = !values["no-peers"];

/** The rows whose title has the text of `--row`. */
export function chosen<Row extends { title: string }>(rows: Row[]): Row[] {
  return rows.filter(({ title }) => title.includes(values.row));
}
