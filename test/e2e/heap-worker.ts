import { HyperRoom, routeRooms } from "hyper-durable/room";

export class Diary extends HyperRoom<any> {
  static options = { sync: ["dates"], callable: ["grow", "touch"] } as const;
  dates: Date[] = [];
  grow(count: number) {
    for (let n = 0; n < count; n++) this.dates.push(new Date(1.7e12 + this.dates.length));
  }
  touch(at: number) {
    this.dates[at].setTime(0);
  }
}

export default {
  fetch: (request, env) => routeRooms(request, { diary: env.DIARY }),
};
