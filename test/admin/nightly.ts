// nightly.ts
import { exportObject } from "hyper-durable/admin";
import { Directory } from "hyper-durable/outbox";
import { Scheduler } from "hyper-durable/schedule";

interface Env {
  SHOP: DurableObjectNamespace;
  BACKUPS: R2Bucket;
}

const PART = 5 * 1024 * 1024;

export class Shops extends Directory<unknown, Env> {
  jobs = new Scheduler(this, { keepFailed: true });

  onStart() {
    this.jobs.set("nightly", { cron: "0 3 * * *" }, "backUpAll");
  }

  async backUpAll(day = new Date().toISOString().slice(0, 10), startAfter = "") {
    const names = [...this.list({ startAfter, limit: 3 }).keys()];
    const retry = (name: string) => this.jobs.set(`retry ${name}`, { in: 0 }, "backUp", day, name);
    await Promise.all(names.map((name) => this.backUp(day, name).catch(() => retry(name))));
    const last = names.at(-1);
    if (last !== undefined) this.jobs.set(`page ${day}`, { in: 0 }, "backUpAll", day, last);
  }

  async backUp(day: string, name: string) {
    const file = await exportObject(this.env.SHOP.getByName(name));
    const reader = file.getReader({ mode: "byob" });
    let upload: R2MultipartUpload | undefined;
    try {
      // R2 needs to know a length, so the stream goes in parts.
      upload = await this.env.BACKUPS.createMultipartUpload(`${day}/${name}.jsonl`);
      const parts: R2UploadedPart[] = [];
      for (;;) {
        const { value } = await reader.readAtLeast(PART, new Uint8Array(PART));
        if (!value?.length) break;
        parts.push(await upload.uploadPart(parts.length + 1, value));
      }
      await upload.complete(parts);
    } catch (error) {
      await Promise.allSettled([reader.cancel(), upload?.abort()]);
      throw error;
    }
  }
}
