export { type ShardOutcome, Shards, type ShardsOptions, type ShardWork } from "./shards.js";
