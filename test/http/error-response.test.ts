import { errorToResponse, HyperDurable, HyperError } from "hyper-durable";
import { afterEach, expect, it, vi } from "vitest";
import { failure, spawn } from "../support/objects.js";

afterEach(() => vi.restoreAllMocks());

async function replyTo(error) {
  const log = vi.spyOn(console, "error").mockReturnValue();
  log.mockClear();
  const response = errorToResponse(error);
  const logged = log.mock.calls.flat();
  return { status: response.status, ...(await response.json()), logged };
}

function throughStub(thrown) {
  class Shop extends HyperDurable {
    sell() {
      throw thrown;
    }
  }
  return failure(spawn(Shop).stub.sell());
}

const hidden = (status, code, error) => ({
  status,
  errors: [{ code, message: "The request failed", details: "" }],
  logged: [error],
});

it.each([
  [409, "SOLD_OUT"],
  [503, "APPLICATION"],
  [404, "NOT_FOUND"],
])("sends a method's own %i %s as it is", async (status, code) => {
  const error = await throughStub(new HyperError("No", { status, code, details: "Later" }));
  const errors = [{ code, message: "No", details: "Later" }];
  expect(await replyTo(error)).toEqual({ status, errors, logged: [] });
});

it.each([
  [500, "THROWN", new TypeError("secret")],
  [500, "THROWN", Object.assign(new Error("secret"), { status: 401, code: "secret" })],
  [503, "THROWN", Object.assign(new Error("secret"), { retryable: true })],
  [500, "THROWN", "secret"],
  [500, "THROWN", null],
  [500, "APPLICATION", new HyperError("secret", { details: "secret" })],
  [500, "APPLICATION", new HyperError("secret", { status: 200 })],
])("logs, and sends only %i %s, for %o", async (status, code, thrown) => {
  for (const error of [thrown, await throughStub(thrown)]) {
    expect(await replyTo(error)).toEqual(hidden(status, code, error));
  }
});

it("hides the library's messages, which can hold stored keys and an object's name", async () => {
  class Vault extends HyperDurable {
    users: any = {};
    onCreate() {}
    spoil() {
      this.users.secret = new (class Odd {})();
    }
  }
  const { stub } = spawn(Vault);
  const early = await failure(stub.users);
  expect(await replyTo(early)).toEqual(hidden(404, "NOT_CREATED", early));
  const spoilt = await failure(stub.$init().spoil());
  expect(spoilt.message).toContain("secret");
  expect(await replyTo(spoilt)).toEqual(hidden(500, "UNSTORABLE", spoilt));
});
