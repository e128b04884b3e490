// Each heading of a sortable table becomes a button. A cell sorts by its data-sort, or else by its text.
// An empty data-sort is a missing figure, and goes last either way. Infinity is a figure.
for (const heading of document.querySelectorAll("table.sortable thead th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const order = (...rows) => {
      const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
      const [x, y] = [a.dataset.sort, b.dataset.sort];
      if (x === undefined) return sign * a.textContent.localeCompare(b.textContent);
      return x === "" || y === "" ? (x === "") - (y === "") : sign * ((Number(x) > Number(y)) - (Number(x) < Number(y)));
    };
    body.append(...[...body.rows].sort(order));
  });
}
