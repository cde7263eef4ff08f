import type { CutRow, Overview } from "../api.js";
import { within } from "./address.js";
import { button, h, problemOf, table } from "./dom.js";
import { pager } from "./pager.js";
import { ask, type Target } from "./server.js";
import { folder } from "./tree.js";

/** One of the object's SQL tables. */
export function sqlTable(target: Target, { name, sql }: Overview["tables"][number]): HTMLElement {
  const place = within("table", name);

  function cutCell(start: string, { key, stamp }: CutRow, column: number): HTMLElement {
    const outcome = h("div");
    const more = button("Show all", async () => {
      try {
        const text = await ask(target, "cell", { table: name, key, stamp, column });
        const whole = h("pre", { tabIndex: 0 }, text);
        cell.replaceChildren(whole);
        whole.focus();
      } catch (error) {
        outcome.replaceChildren(problemOf(error));
      }
    });
    const cell = h("div", {}, `${start} `, more, outcome);
    return cell;
  }

  const line = [
    h("b", {}, name),
    h("code", { className: "quiet", title: sql }, sql.replace(/\s+/g, " ")),
  ];
  return folder(place, line, () =>
    pager({
      place,
      search: "Search by primary key",
      load: (paging) => ask(target, "rows", { ...paging, table: name }),
      show: ({ columns, rows, cut }) =>
        table(
          columns,
          rows.map((cells, at) =>
            cells.map((text, column) => {
              const row = cut?.[at];
              return row?.columns.includes(column) ? cutCell(text, row, column) : text;
            }),
          ),
        ),
    }),
  );
}
