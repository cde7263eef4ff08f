import { HyperNamespaceProxy } from "hyper-durable";
import * as released from "last-release";
import { driver } from "./driver.ts";
import { Holder } from "./holder.ts";
import { DefaultList, FrozenList, HyperList, MapList, ReleasedList } from "./lists.ts";
import { HyperTable, ReleasedTable } from "./maps.ts";
import { peers } from "./peers.ts";
import { pools } from "./pools.ts";

export { HandList } from "./lists.ts";
export { HandTable } from "./maps.ts";
export { ActorsList, IttyList, TicketbridgeList } from "./peers.ts";
export {
  DefaultList,
  FrozenList,
  Holder,
  HyperList,
  HyperTable,
  MapList,
  ReleasedList,
  ReleasedTable,
};

/** From V8's --expose-gc. */
declare function gc(): void;

export default driver({
  HandList: (env, name) => env.HandList.getByName(name),
  HandTable: (env, name) => env.HandTable.getByName(name),
  HyperList: (env, name) => new HyperNamespaceProxy(env.HyperList, HyperList).getByName(name),
  HyperTable: (env, name) => new HyperNamespaceProxy(env.HyperTable, HyperTable).getByName(name),
  FrozenList: (env, name) => new HyperNamespaceProxy(env.FrozenList, FrozenList).getByName(name),
  DefaultList: (env, name) => new HyperNamespaceProxy(env.DefaultList, DefaultList).getByName(name),
  MapList: (env, name) => new HyperNamespaceProxy(env.MapList, MapList).getByName(name),
  ReleasedList: (env, name) =>
    new released.HyperNamespaceProxy(env.ReleasedList, ReleasedList).getByName(name),
  ReleasedTable: (env, name) =>
    new released.HyperNamespaceProxy(env.ReleasedTable, ReleasedTable).getByName(name),
  Holder: (env, name) => new HyperNamespaceProxy(env.Holder, Holder).getByName(name),
  // Buffers are freed one collection after the objects that held them.
  Heap: () => ({ collect: () => [gc(), gc()].length }),
  ...peers,
  ...pools,
});
