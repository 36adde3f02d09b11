// Tables that sort, turn pages and download.
"use strict";

const PAGE_ROWS = 12;
const PRINTED_ROWS = 300;

// A spreadsheet runs text that starts with one of these signs, unless an apostrophe comes first.
// Numbers don't pass through here, so that a negative one stays a number.
function textCell(text) {
  const inert = /^\s*[=+\-@]/.test(text) ? `'${text}` : text;
  return /["\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

class Table {
  constructor(root) {
    this.root = root;
    this.columns = data.tables[root.dataset.table];
    this.visible = this.columns.filter((column) => column.title);
    this.sorted = this.columns[0].values.map((_, row) => row);
    this.order = this.sorted;
    this.wanted = () => true;
    this.decorate = () => {};
    this.first = 0;

    const heading = root.querySelector("thead").insertRow();
    for (const column of this.visible) {
      const cell = element("th", "", column.numeric ? "numeric" : "");
      cell.scope = "col";
      cell.append(element("button", column.title));
      cell.addEventListener("click", () => this.sort(column, cell));
      heading.append(cell);
    }
    for (const button of root.querySelectorAll("[data-turn]")) {
      button.addEventListener("click", () => this.show(this.first + PAGE_ROWS * button.dataset.turn));
    }
    root.querySelector("[data-download]").addEventListener("click", () => this.download());
    addEventListener("beforeprint", () => this.fill(0, PRINTED_ROWS));
    addEventListener("afterprint", () => this.show(this.first));
    this.show(0);
  }

  sort(column, cell) {
    const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = column.numeric ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    const blank = (value) => value === null || value === "";
    this.sorted.sort((i, j) => {
      const [a, b] = [column.values[i], column.values[j]];
      return blank(a) || blank(b) ? blank(a) - blank(b) : sign * compare(a, b);
    });
    this.filter(this.wanted);
  }

  filter(wanted) {
    this.wanted = wanted;
    this.order = this.sorted.filter(wanted);
    this.show(0);
  }

  show(first) {
    this.first = first;
    this.fill(first, PAGE_ROWS);
    this.root.querySelector('[data-turn="-1"]').disabled = first === 0;
    this.root.querySelector('[data-turn="1"]').disabled = first + PAGE_ROWS >= this.order.length;
  }

  fill(first, size) {
    const rows = this.order.slice(first, first + size);
    this.root.querySelector("tbody").replaceChildren(...rows.flatMap((row) => this.lines(row)));
    const pager = this.root.querySelector(".pager");
    pager.hidden = rows.length === this.order.length;
    pager.firstElementChild.textContent =
      `Rows ${grouped(first + 1)}–${grouped(first + rows.length)} of ${grouped(this.order.length)}`;
  }

  // A row of cells, and under it the lineage and the full ID, or a reason, which need the table's whole width.
  lines(row) {
    const line = element("tr");
    for (const column of this.visible) {
      line.append(element("td", (column.shown ?? column.values)[row], column.numeric ? "numeric" : ""));
      if (column.grey?.[row]) line.lastChild.classList.add("grey");
    }
    this.decorate(line, row);
    const [label, lineage, id, reason] = ["label", "lineage", "feature-id", "reason"].map(
      (key) => this.columns.find((column) => column.key === key)?.values[row] ?? "",
    );
    // A lineage of one name says no more than the label.
    const ranks = /[;|]/.test(lineage) ? lineage : "";
    const detail = [ranks, label.includes(id) || id.includes(label.split(" ")[0]) || id === lineage ? "" : `ID ${id}`, reason]
      .filter(Boolean)
      .join(" · ");
    if (!detail) return [line];
    const below = element("tr", "", "lineage");
    const cell = below.insertCell();
    cell.colSpan = this.visible.length;
    // It breaks between ranks rather than within a name.
    for (const rank of detail.match(/[^;]*;|[^;]+/g)) cell.append(rank, element("wbr"));
    line.className = "continued";
    return [line, below];
  }

  download() {
    const cell = (column, row) => (column.numeric ? (column.values[row] ?? "") : textCell(column.values[row]));
    const lines = [
      this.columns.map((column) => textCell(column.key)),
      ...this.order.map((row) => this.columns.map((column) => cell(column, row))),
    ];
    const text = lines.map((cells) => `${cells.join("\t")}\n`).join("");
    download(new Blob([text], { type: "text/tab-separated-values" }), `${this.root.dataset.table}.tsv`);
  }
}

const tables = [...document.querySelectorAll("[data-table]")].map((root) => new Table(root));
