// A table that sorts and pages. Its winning row stays in sight on every page.
// `sorts` keeps each caption's order, for the table of the next run.
// `onChoose` gets the row that is clicked, and `lastCell` gives what stands after a row's figures.

const PAGE_ROWS = 10;

function pagedTable({ caption, columns, rows, whole, winner }, t, { sorts = new Map(), onChoose, lastCell } = {}) {
  let [order, page, sorted] = [rows.map((_, at) => at), 0, null];
  const pages = Math.ceil(rows.length / PAGE_ROWS);
  const [body, place] = [make("tbody"), make("span")];
  const cell = (value, column) => (typeof value === "number" && !whole[column] ? digits(value) : `${value ?? ""}`);

  function row(at) {
    const cells = rows[at].map((value, column) => make("td", { className: `${value}`.length > 40 ? "wb-long" : "" }, cell(value, column)));
    const made = make("tr", { className: at === winner ? "wb-winner" : "" }, ...cells);
    if (lastCell) made.append(make("td", {}, lastCell(at)));
    if (onChoose) Object.assign(made, { tabIndex: 0, onclick: () => onChoose(at), onkeydown: (event) => event.key === "Enter" && onChoose(at) });
    return made;
  }

  function turn(to) {
    page = Math.min(Math.max(to, 0), pages - 1);
    const shown = order.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    if (winner !== null && !shown.includes(winner)) shown.unshift(winner);
    body.replaceChildren(...shown.map(row));
    place.textContent = `${page + 1} / ${pages}`;
  }

  function sort(column, sign = sorted?.column === column ? -sorted.sign : 1) {
    sorted = { column, sign, name: columns[column] };
    sorts.set(caption, sorted);
    order.sort((a, b) => {
      const [one, other] = [rows[a][column], rows[b][column]];
      if (one === null || other === null) return (one === null) - (other === null);
      return sign * (typeof one === "number" && typeof other === "number" ? one - other : `${one}`.localeCompare(other, "en", { numeric: true }));
    });
    heads.forEach((head, at) => head.setAttribute("aria-sort", at !== column ? "none" : sign > 0 ? "ascending" : "descending"));
    turn(0);
  }

  const heads = columns.map((name, at) => make("th", {}, name && button(name, () => sort(at))));
  const pager = pages > 1 ? [button("‹", () => turn(page - 1), t("Previous page")), place, button("›", () => turn(page + 1), t("Next page"))] : [];
  const kept = sorts.get(caption);
  if (columns.includes(kept?.name)) sort(columns.indexOf(kept.name), kept.sign);
  else turn(0);
  return make(
    "div",
    { className: "wb-table" },
    make("div", { className: "wb-row" }, make("b", {}, caption), ...pager),
    make("div", { className: "wb-wide" }, make("table", {}, make("thead", {}, make("tr", {}, ...heads)), body)),
  );
}
