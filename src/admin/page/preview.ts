import { ADMIN_LIMITS } from "../limits.js";
import { button, bytesText, h, problemOf } from "./dom.js";
import { post, type Target } from "./server.js";
import { Survey } from "./survey.js";

/** The two sides of an import. */
export interface Preview {
  file: Survey;
  /** What the object has, unless it cannot be exported. An import is the way to mend such a one. */
  present: Survey | undefined;
}

async function* chunksOf(
  stream: ReadableStream<Uint8Array>,
  onChunk: (bytes: number) => void,
): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      onChunk(read.value.length);
      yield read.value;
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

/**
 * Reads the file, and then the object's own export, so that both are counted in the same way.
 * Gives nothing if the operator gave up, or has been told why the file is refused.
 */
export function previewOf(
  target: Target,
  subject: string,
  file: File,
): Promise<Preview | undefined> {
  const step = h("p", {}, "Reading the file…");
  const progress = h("progress", { max: file.size, value: 0, ariaLabel: "Reading" });
  const title = `Import ${file.name} into the ${subject}`;
  const dialog: HTMLDialogElement = h(
    "dialog",
    { ariaLabel: title },
    h("h2", {}, title),
    step,
    progress,
    h(
      "footer",
      {},
      button("Close", () => dialog.close()),
    ),
  );
  const advance = (bytes: number): void => {
    if (!dialog.open) throw new Error("The dialog was closed.");
    progress.value += bytes;
  };
  async function readPresent(): Promise<Survey> {
    step.textContent = "Counting what the object has…";
    const body = (await post("export", target)).body as ReadableStream<Uint8Array>;
    return await Survey.of(chunksOf(body, advance), ADMIN_LIMITS.snapshotBytes);
  }
  async function read(): Promise<Preview> {
    // A file in UTF-16 is twice the size of its text.
    if (file.size > 2 * ADMIN_LIMITS.importBytes) {
      throw new Error(
        `Cannot import: the file has more than ${bytesText(ADMIN_LIMITS.importBytes)}.`,
      );
    }
    const survey = await Survey.of(chunksOf(file.stream(), advance));
    return { file: survey, present: await readPresent().catch(() => undefined) };
  }

  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    let preview: Preview | undefined;
    dialog.onclose = () => {
      dialog.remove();
      resolve(preview);
    };
    read().then(
      (result) => {
        preview = result;
        dialog.close();
      },
      (error) => {
        step.textContent = "Nothing was changed.";
        progress.replaceWith(problemOf(error));
      },
    );
  });
}
