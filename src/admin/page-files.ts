import { fault } from "../error.js";
import script from "./page/main.ts?text";
import style from "./page/style.css?text";

const HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Inspector</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="style.css">
<script type="module" src="main.js"></script>
`;

/** All that the browser loads, by its path below the prefix. */
const PAGE_FILES: ReadonlyMap<string, [type: string, body: string]> = new Map([
  ["", ["text/html", HTML]],
  ["main.js", ["text/javascript", script]],
  ["style.css", ["text/css", style]],
]);

export function pageFile(path: string, { headers }: Request): Response {
  const [type, text] = PAGE_FILES.get(path) ?? [];
  if (!type) throw fault("NOT_FOUND", "Not found");
  // Only the server can tell a link on another site from an address that was pasted.
  const isLinked = headers.get("Sec-Fetch-Site")?.endsWith("-site");
  const body = text === HTML ? `${HTML}<body${isLinked ? " data-linked" : ""}>` : text;
  return new Response(body, { headers: { "Content-Type": `${type}; charset=utf-8` } });
}

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // No string can become markup, whatever the page's code does.
  "require-trusted-types-for 'script'",
];

export const SAFE_HEADERS: Readonly<Record<string, string>> = {
  "Content-Security-Policy": POLICY.join("; "),
  "Cache-Control": "no-store",
  "Cross-Origin-Resource-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};
