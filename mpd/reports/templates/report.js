"use strict";

const chooser = document.getElementById("view");
if (chooser) {
  const showChosen = () => {
    for (const view of document.querySelectorAll("[data-view]")) view.hidden = view.dataset.view !== chooser.value;
  };
  chooser.addEventListener("change", showChosen);
  window.addEventListener("pageshow", showChosen); // a browser may restore the choice on reload
}

// Numbers start with the highest and text with A. Missing values stay last either way.
function sortBy(header) {
  const numeric = header.classList.contains("number");
  const before = header.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : numeric;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const key = (row) => {
    const cell = row.cells[header.cellIndex];
    return numeric ? cell.dataset.value : cell.textContent.trim();
  };
  const compare = (a, b) => (numeric ? a - b : a.localeCompare(b, "en", { numeric: true }));
  const body = header.closest("table").tBodies[0];
  const rows = [...body.rows].map((row) => [key(row), row]);
  rows.sort(([a], [b]) => (a === "" || b === "" ? (a === "") - (b === "") : descending ? compare(b, a) : compare(a, b)));
  body.append(...rows.map(([, row]) => row));
}

for (const button of document.querySelectorAll(".sortable thead button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
