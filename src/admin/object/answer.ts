import { toWire } from "../../protocol.js";
import type { Answer } from "../protocol.js";

export async function answer<T>(work: () => T | Promise<T>): Promise<Answer<T>> {
  try {
    return { value: await work() };
  } catch (error) {
    return { error: toWire(error) };
  }
}
