// Sorts and filters the table of cells. Without scripts it stays in its first order.
const holder = document.querySelector("#cells .scroll");
if (holder) {
  const body = holder.querySelector("tbody");
  const rows = [...body.rows];
  const search = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter by levels", ariaLabel: "Filter" });
  holder.before(search);
  search.addEventListener("input", () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const fields = rows.map((row) => [...row.querySelectorAll(".text")].map((cell) => cell.textContent.toLowerCase()));
    // A whole level matches only itself, so that "acc" does not also bring "linacc".
    const levels = new Set(fields.flat());
    const matches = (own, word) => (levels.has(word) ? own.includes(word) : own.some((text) => text.includes(word)));
    rows.forEach((row, i) => (row.hidden = !words.every((word) => matches(fields[i], word))));
  });
  const headings = [...holder.querySelectorAll("th")];
  headings.forEach((heading, column) => {
    heading.replaceChildren(Object.assign(document.createElement("button"), { textContent: heading.textContent }));
    heading.addEventListener("click", () => {
      const sign = heading.ariaSort === "descending" ? 1 : -1;
      headings.forEach((other) => (other.ariaSort = null));
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const text = (row) => row.cells[column].textContent;
      const amount = (row) => Number(text(row).replaceAll(",", ""));
      rows.sort((a, b) => sign * (amount(a) - amount(b) || text(a).localeCompare(text(b))));
      body.append(...rows);
    });
  });
}
