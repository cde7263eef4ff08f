import { DurableObject } from "cloudflare:workers";
import { HyperDurable } from "hyper-durable";
import { driver, type Env } from "./driver.ts";

const CHUNK = new Uint8Array(64 * 1024);
const CHUNKS = 256;

function written({ readable, writable }: TransformStream): ReadableStream {
  const writer = writable.getWriter();
  void (async () => {
    for (let left = CHUNKS; left > 0; left--) await writer.write(CHUNK);
    await writer.close();
  })();
  return readable;
}

const BODIES: Record<string, () => BodyInit> = {
  bytes: () => new Uint8Array(CHUNKS * CHUNK.length),
  ReadableStream() {
    let left = CHUNKS;
    return new ReadableStream({ pull: (to) => (left-- > 0 ? to.enqueue(CHUNK) : to.close()) });
  },
  IdentityTransformStream: () => written(new IdentityTransformStream()),
  FixedLengthStream: () => written(new FixedLengthStream(CHUNKS * CHUNK.length)),
};

const answer = ({ url }: Request): Response =>
  new Response(BODIES[new URL(url).pathname.slice(1)]());

export class HandStreams extends DurableObject {
  override fetch(request: Request): Response {
    return answer(request);
  }
}

export class HyperStreams extends HyperDurable {
  override async fetch(request: Request): Promise<Response> {
    return answer(request);
  }
}

/** Has a method for each kind of body, which gives 1 if all of it came. */
const reader = (binding: string) => (env: Env, name: string) => {
  const read = async (kind: string): Promise<number> => {
    const response = await env[binding].getByName(name).fetch(`https://object/${kind}`);
    return (await response.arrayBuffer()).byteLength / (CHUNKS * CHUNK.length);
  };
  return Object.fromEntries(Object.keys(BODIES).map((kind) => [kind, () => read(kind)]));
};

export default driver({ HandStreams: reader("HandStreams"), HyperStreams: reader("HyperStreams") });
