import { runDurableObjectAlarm } from "cloudflare:test";
import fc from "fast-check";
import { HyperDurable, HyperError, HyperMap } from "hyper-durable";
import { Scheduler } from "hyper-durable/schedule";
import { expect, it } from "vitest";
import { loggedErrors } from "../../room/support.js";
import { spawn } from "../../support/objects.js";

/** A call is a list of parts with I/O between them. Each part stores its token in three places. */
const part = fc.record({
  held: fc.boolean(),
  waits: fc.integer({ min: 1, max: 3 }),
  ending: fc.constantFrom(...Array(12).fill("nothing"), "spoil", "spoil", "lend", "throw", "reset"),
});
const call = fc.record({
  way: fc.constantFrom("typed", "raw", "once", "retry", "transaction", "job", "atomic job"),
  delay: fc.nat(4),
  parts: fc.array(part, { minLength: 1, maxLength: 3 }),
});

/** The pool's runtime stalls a timer inside a transaction, so waiting is a call to another object. */
let elsewhere;
const wait = async (times) => {
  for (let left = times; left > 0; left--) await elsewhere.raw().__hyper("hello", "", []);
};
/** Each part resets the object only the first time. */
const didReset = new Set();

class Ledger extends HyperDurable {
  log: string[] = [];
  bad: unknown = null;
  total = { n: 0 };
  counts = new HyperMap<string, number>();
  failedJobs: string[] = [];
  jobs = new Scheduler(this, {
    retries: 0,
    atomic: ["atomically"],
    onFailure: (job) => this.failedJobs.push(job.name),
  });

  async play(name, parts) {
    const held = { log: this.log, total: this.total, counts: this.counts };
    for (const [at, { held: useHeld, waits, ending }] of parts.entries()) {
      if (at > 0) await wait(waits);
      if (parts[at - 1]?.ending === "lend") this.bad = null;
      const { log, total, counts } = useHeld ? held : this;
      const token = `${name}.${at}`;
      log.push(token);
      total.n++;
      if (!useHeld) counts.set(token, (counts.get(token) ?? 0) + 1);
      if (ending === "spoil" || ending === "lend") this.bad = new URL("https://example.com");
      if (ending === "throw") throw new HyperError("Own", { code: "OWN" });
      if (ending === "reset" && !didReset.has(token) && didReset.add(token))
        this.ctx.abort("Reset");
    }
  }
  atomically(name, parts) {
    return this.play(name, parts);
  }
  transact(name, parts) {
    return this.transaction(() => this.play(name, parts));
  }
  plan(method, name, parts) {
    this.jobs.set(name, { in: 0 }, method, name, parts);
  }
  audit() {
    return { ...this.toObject(), waiting: this.jobs.list().length };
  }
}

function send({ stub, inside }, name, { way, parts }) {
  // The pool can start a raw call amid another's microtasks, which the platform never does. To the
  // library, a method that is called straight after I/O is the same thing.
  if (way === "raw") return inside((self) => wait(1).then(() => self.play(name, parts)));
  if (way === "transaction") return stub.transact(name, parts);
  if (way.endsWith("job")) return stub.plan(way === "job" ? "play" : "atomically", name, parts);
  const fast = stub.$retry({ baseDelayMs: 1 });
  return { typed: stub, once: fast.$once(name), retry: fast }[way].play(name, parts);
}

function outcomeOf(error) {
  if (error.message === "Own") return "threw";
  if (/Cannot store/.test(error.message)) return "at fault";
  if (error.durableObjectReset || /[Rr]eset|critical section/.test(error.message)) return "unknown";
  return /OUTCOME_UNKNOWN/.test(error.code) || /may have undone/.test(error.message)
    ? "unknown"
    : error;
}

it("stores a call that succeeded exactly once, however calls interleave and fail", async () => {
  loggedErrors();
  elsewhere = spawn(HyperDurable);
  const seen = new Set();
  const property = fc.asyncProperty(
    fc.array(call, { minLength: 3, maxLength: 7 }),
    async (calls) => {
      const object = spawn(Ledger);
      const run = crypto.randomUUID().slice(0, 8);
      await object.stub.log;
      const outcomes = await Promise.all(
        calls.map(async (one, at) => {
          await wait(one.delay);
          // RPC refuses the records with no prototype that fast-check makes.
          one.parts = one.parts.map((record) => ({ ...record }));
          return await send(object, `${run}-${at}`, one).then(() => "succeeded", outcomeOf);
        }),
      );
      let audit;
      for (let left = 200; left > 0 && audit?.waiting !== 0; left--) {
        await runDurableObjectAlarm(object.raw()).catch(() => {});
        audit = await object.stub
          .$retry({ baseDelayMs: 1 })
          .audit()
          .catch(() => undefined);
      }
      await object.inside((_, state) => state.abort()).catch(() => {});
      const { log, total, counts, bad, failedJobs, waiting } = await object.stub
        .$retry({ baseDelayMs: 1 })
        .audit();
      expect([total.n, bad, waiting]).toEqual([log.length, null, 0]);

      for (const [at, { way, parts }] of calls.entries()) {
        const name = `${run}-${at}`;
        const times = parts.map((_, n) => log.filter((token) => token === `${name}.${n}`).length);
        const counted = parts.map(({ held }, n) =>
          held ? times[n] : (counts.get(`${name}.${n}`) ?? 0),
        );
        expect(counted).toEqual(times);
        const ran = parts.findIndex(({ ending }) => ending === "throw") + 1 || parts.length;
        const whole = parts.map((_, n) => Number(n < ran));
        const none = parts.map(() => 0);
        const outcome = outcomes[at];
        seen.add(outcome);
        expect(["succeeded", "threw", "at fault", "unknown"]).toContain(outcome);
        if (outcome === "at fault")
          expect(parts.map(({ ending }) => ending).join()).toMatch(/spoil|lend/);

        // No part is stored without those before it.
        expect(times).toEqual(times.toSorted((a, b) => b - a));

        const isDone = outcome === "succeeded" && !failedJobs.includes(name);
        if (way === "job") {
          // At least once: a reset may cut it off after a part is stored.
          if (isDone) expect(Math.min(...times)).toBeGreaterThan(0);
        } else if (isDone) expect(times).toEqual(whole);
        else if (way === "transaction" || way === "atomic job") {
          expect(outcome === "unknown" ? [none, whole] : [none]).toContainEqual(times);
        } else if (outcome === "threw") expect(times).toEqual(whole);
        else expect(Math.max(...times)).toBeLessThanOrEqual(1);
      }
    },
  );
  await fc.assert(property, { seed: 20_261_222, numRuns: 80, endOnFailure: true });
  expect([...seen].sort()).toEqual(["at fault", "succeeded", "threw", "unknown"]);
});
