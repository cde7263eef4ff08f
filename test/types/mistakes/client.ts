// Each line that ends in a comment must fail, with an error that holds the comment's words.

import { connect, type RoomClient } from "hyper-durable/client";
import { useRoom } from "hyper-durable/react";

declare class Poll {
  static options: { sync: string[]; callable: string[] };
  votes: number;
  vote(): void;
}
declare const room: RoomClient<Poll>;

connect<typeof Poll>("/").send("needs no names");
connect<typeof Poll>("/").state.votes; // satisfies OptionsOf
connect<typeof Poll>("/").call.vote(); // satisfies OptionsOf
connect<Poll>("/"); // write typeof
room.state.votes; // write typeof

export function Votes() {
  useRoom<typeof Poll>("/").state?.votes; // satisfies OptionsOf
  useRoom<Poll>("/"); // write typeof
}
