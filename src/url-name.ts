import { fault } from "./error.js";

/** A name from one segment of a URL's path. Throws a 400 for a malformed escape. */
export function decodeName(encoded: string): string {
  try {
    return decodeURIComponent(encoded);
  } catch {
    throw fault("BAD_REQUEST", `The name ${encoded} is not valid percent-encoding`, {
      details: "Write a % in a name as %25",
    });
  }
}
