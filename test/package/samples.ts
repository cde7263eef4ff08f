import { readFileSync } from "node:fs";

/** The fenced blocks of one language in a Markdown file. */
export function samplesOf(file: string, language: string) {
  const text = readFileSync(file, "utf8");
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, "gms"))].map(
    (match) => ({
      code: match[1],
      /** The file that a comment on its first line names. */
      file: /^(?:\/\/|<!--) ([\w./-]+\.\w+)(?: -->)?\n/.exec(match[1])?.[1],
      line: text.slice(0, match.index).split("\n").length,
    }),
  );
}
