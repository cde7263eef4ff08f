import type { Overview } from "../api.js";
import { confirmThen } from "./dialog.js";
import { button, bytesText, h, nameText, problemOf } from "./dom.js";
import { ImportPlan } from "./import-plan.js";
import { previewOf } from "./preview.js";
import { breakdown, failureOf, HEADERS, post, Refusal, type Target, urlOf } from "./server.js";

/** Long enough to hold an export's last line. */
const EDGE_BYTES = 4096;

const nameOf = (target: Target): string => ("name" in target ? target.name : target.id);

async function lastLineOf(part: Blob): Promise<Record<string, unknown>> {
  try {
    return Object(JSON.parse((await part.text()).trim().split("\n").at(-1) ?? ""));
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
  const next = (): ReturnType<typeof reader.read> =>
    reader.read().catch(() => Promise.reject(breakdown("export", "The connection broke")));
  const parts: Blob[] = [];
  let size = 0;
  for (let read = await next(); !read.done; read = await next()) {
    parts.push(new Blob([read.value]));
    size += read.value.length;
    tell(`Exporting… ${bytesText(size)}`);
  }
  const file = new Blob(parts);
  const { type, message = "The download was cut short." } = await lastLineOf(
    file.slice(-EDGE_BYTES),
  );
  if (type !== "end") throw new Error(String(message));
  const day = new Date().toISOString().slice(0, 10);
  const href = URL.createObjectURL(file);
  h("a", { href, download: `${target.namespace}-${nameOf(target)}-${day}.jsonl` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  tell(`Exported ${bytesText(size)}.`);
}

/** Resolves to whether the file was imported. */
export async function upload(target: Target, overview: Overview, file: File): Promise<boolean> {
  const name = nameText(nameOf(target));
  const preview = await previewOf(target, `${overview.className} ${name}`, file);
  if (!preview) return false;
  const plan = new ImportPlan(preview, overview, name);
  const saved = h("span", { className: "quiet", ariaLive: "polite" });
  let saving: Promise<unknown> | undefined;
  const save = button("Download its present data first", () => {
    saving ??= download(target, (text) => saved.replaceChildren(text))
      .catch((error) => saved.replaceChildren(problemOf(error)))
      .finally(() => {
        saving = undefined;
      });
  });
  const progress = h("progress", { max: file.size, value: 0, hidden: true, ariaLabel: "Upload" });
  return await confirmThen({
    title: `Import ${file.name}?`,
    body: [...plan.nodes, h("p", {}, save, " ", saved), progress],
    action: "Replace all data",
    async run() {
      // The restart would cut the download off, and its data would be gone.
      if (saving) throw new Error("Wait until the present data has been downloaded.");
      const query = { ...target, ...plan.answers(), replace: "true" };
      await send(urlOf("import", query), file, progress);
    },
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
      const { status, responseText } = request;
      // A gateway's page to sign in comes with a 200 too.
      const isJson = request.getResponseHeader("Content-Type")?.includes("json");
      if (status === 200 && isJson) return resolve();
      const failure =
        status > 0 ? failureOf(status, responseText) : new Error("The connection broke.");
      const upshot = "The object has all of the import, or none: Refresh shows which.";
      const message = `The import failed. ${failure.message} ${upshot}`;
      reject(failure instanceof Refusal ? failure : new Error(message));
    };
    request.send(file);
  });
}
