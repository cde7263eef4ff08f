export { Directory } from "./directory.js";
export { MESSAGE_LIMITS } from "./limits.js";
export { Listing, type ListingOptions } from "./listing.js";
export { Outbox } from "./outbox.js";
export type { Message, OutboxOptions, Outcome, Receiver, Sent } from "./types.js";
