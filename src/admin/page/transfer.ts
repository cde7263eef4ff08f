import type { Overview } from "../api.js";
import { confirmThen } from "./dialog.js";
import { bytesText, h } from "./dom.js";
import { failureOf, HEADERS, post, type Target, urlOf } from "./server.js";

/** Long enough to hold an export's first line, or its last. */
const EDGE_BYTES = 4096;

const nameOf = (target: Target): string => ("name" in target ? target.name : target.id);

async function lineOf(part: Blob, at: 0 | -1): Promise<Record<string, unknown>> {
  try {
    return Object(JSON.parse((await part.text()).trim().split("\n").at(at) ?? ""));
  } catch {
    return {};
  }
}

/** Saves the export as a file, unless it broke off. */
export async function download(target: Target, tell: (text: string) => void): Promise<void> {
  tell("Exporting…");
  const reader = (
    (await post("export", target)).body as ReadableStream<Uint8Array<ArrayBuffer>>
  ).getReader();
  const parts: Blob[] = [];
  let size = 0;
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    parts.push(new Blob([read.value]));
    size += read.value.length;
    tell(`Exporting… ${bytesText(size)}`);
  }
  const file = new Blob(parts);
  const { type, message = "The download was cut short." } = await lineOf(
    file.slice(-EDGE_BYTES),
    -1,
  );
  if (type !== "end") throw new Error(String(message));
  const day = new Date().toISOString().slice(0, 10);
  const href = URL.createObjectURL(file);
  h("a", { href, download: `${target.namespace}-${nameOf(target)}-${day}.jsonl` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  tell(`Exported ${bytesText(size)}.`);
}

/** Resolves to whether the file was imported. */
export async function upload(
  target: Target,
  { className }: Overview,
  file: File,
): Promise<boolean> {
  const header = await lineOf(file.slice(0, EDGE_BYTES), 0);
  const origin = header.class
    ? `It is an export of the ${header.class} ${header.name ?? header.id}, from ${header.at}.`
    : "";
  const progress = h("progress", { max: file.size, value: 0, hidden: true, ariaLabel: "Upload" });
  return await confirmThen({
    title: `Import ${file.name}?`,
    body: [
      h("p", {}, origin),
      h(
        "p",
        {},
        `It replaces all the data of the ${className} ${nameOf(target)}, which then restarts.`,
      ),
      progress,
    ],
    action: "Replace all data",
    run: () => send(urlOf("import", { ...target, replace: "true" }), file, progress),
  });
}

/** `fetch` cannot tell how much has been sent. */
function send(url: string, file: File, progress: HTMLProgressElement): Promise<void> {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", url);
    for (const [name, value] of Object.entries(HEADERS)) request.setRequestHeader(name, value);
    progress.hidden = false;
    request.upload.onprogress = ({ loaded }) => {
      progress.value = loaded;
    };
    request.onloadend = () => {
      progress.hidden = true;
      if (request.status === 200) resolve();
      else if (request.status > 0) reject(failureOf(request.status, request.responseText));
      else reject(new Error("The connection broke. The object has all of the import, or none."));
    };
    request.send(file);
  });
}
