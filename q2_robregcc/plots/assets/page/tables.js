// Tables that sort, search, turn pages and download.
"use strict";

const [PAGE_ROWS, UNPAGED_ROWS] = [8, 20];
const PRINTED_ROWS = 300;

// A spreadsheet runs text that starts with one of these signs, unless an apostrophe comes first.
// Numbers don't pass through here, so that a negative one stays a number.
function textCell(text) {
  const inert = /^\s*[=+\-@]/.test(text) ? `'${text}` : text;
  return /["\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

// The target may lie in a closed fold, whose charts are drawn only once it is open.
function linkTo(id, content) {
  const link = element("a");
  link.href = `#${id}`;
  link.append(...content);
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    const target = document.getElementById(id);
    target.closest("details")?.setAttribute("open", "");
    await refreshCharts();
    target.scrollIntoView({ block: "center" });
  });
  return link;
}

class Table {
  constructor(root) {
    this.root = root;
    this.columns = data.tables[root.dataset.table];
    this.visible = this.columns.filter((column) => column.title);
    this.sorted = this.columns[0].values.map((_, row) => row);
    this.order = this.sorted;
    this.size = this.sorted.length > UNPAGED_ROWS ? PAGE_ROWS : UNPAGED_ROWS;
    this.search = root.querySelector("input");
    this.search.hidden = this.sorted.length <= this.size;
    this.search.addEventListener("input", () => this.filter());
    this.decorate = () => {};
    this.first = 0;

    const heading = root.querySelector("thead").insertRow();
    for (const column of this.visible) {
      const cell = element("th", "", column.numeric ? "numeric" : "");
      cell.scope = "col";
      const button = cell.appendChild(element("button"));
      // A narrow column's title breaks before an underscore, or between a name's words: FengQ_2015.
      for (const part of column.title.split(/(?=_[^_])|(?<=[a-z]{4})(?=[A-Z])/)) button.append(part, element("wbr"));
      cell.addEventListener("click", () => this.sort(column, cell));
      heading.append(cell);
    }
    for (const button of root.querySelectorAll("[data-turn]")) {
      button.addEventListener("click", () => this.show(this.first + this.size * button.dataset.turn));
    }
    root.querySelector("[data-download]").addEventListener("click", () => this.download());
    // A print has no search box, so it shows the rows that a search hides too.
    addEventListener("beforeprint", () => this.fill(this.sorted, 0, PRINTED_ROWS));
    addEventListener("afterprint", () => this.show(this.first));
    this.show(0);
  }

  sort(column, cell) {
    const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    // A column can show words for its numbers, as "yes" for a coefficient.
    const numeric = column.numeric && column.shown.some((text) => /\d/.test(text));
    const values = numeric ? column.values : (column.shown ?? column.values);
    const compare = numeric ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    const blank = (value) => value === null || value === "";
    this.sorted.sort((i, j) => {
      const [a, b] = [values[i], values[j]];
      return blank(a) || blank(b) ? blank(a) - blank(b) : sign * compare(a, b);
    });
    this.filter();
  }

  filter() {
    // Each word that is typed must start a word of the row, whatever its ending: "F. nucleatum", "duplicated".
    const words = (text) => text.toLowerCase().split(/[^\p{L}\p{N}]+/u).filter(Boolean);
    const typed = words(this.search.value);
    const stems = typed.map((word) => word.replace(/(?<=\p{L}{4})(ed|es|s|ing|ion)$/u, ""));
    const texts = this.columns.filter((column) => !column.numeric);
    this.order = this.sorted.filter((row) => {
      const own = texts.flatMap((column) => words(column.values[row]));
      return own.join(" ").includes(typed.join(" ")) || stems.every((stem) => own.some((word) => word.startsWith(stem)));
    });
    this.show(0);
  }

  show(first) {
    this.first = first;
    this.fill(this.order, first, this.size);
    this.root.querySelector('[data-turn="-1"]').disabled = first === 0;
    this.root.querySelector('[data-turn="1"]').disabled = first + this.size >= this.order.length;
  }

  fill(order, first, size) {
    const rows = order.slice(first, first + size);
    this.root.querySelector("tbody").replaceChildren(...rows.flatMap((row) => this.lines(row)));
    const pager = this.root.querySelector(".pager");
    pager.hidden = rows.length === this.sorted.length;
    pager.firstElementChild.textContent = rows.length
      ? `Rows ${grouped(first + 1)}–${grouped(first + rows.length)} of ${grouped(order.length)}`
      : `No row of this table matches. ${this.root.dataset.hint}`;
  }

  // A row of cells, and under it the lineage and the full ID, or a reason, which need the table's whole width.
  lines(row) {
    const line = element("tr");
    for (const column of this.visible) {
      const [text, cell] = [(column.shown ?? column.values)[row], element("td", "", column.numeric ? "numeric" : "")];
      // A narrow column breaks before an interval, or an underscore.
      for (const part of text.split(column.numeric ? /(?= \()/ : /(?=_[^_])/)) {
        cell.append(element(column.numeric && part.startsWith(" (") ? "small" : "span", part), element("wbr"));
      }
      if (column.links?.[row]) cell.append(linkTo(column.links[row], cell.childNodes));
      cell.classList.toggle("grey", Boolean(column.grey?.[row]));
      line.append(cell);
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
      ...this.sorted.map((row) => this.columns.map((column) => cell(column, row))),
    ];
    const text = lines.map((cells) => `${cells.join("\t")}\n`).join("");
    download(new Blob([text], { type: "text/tab-separated-values" }), `${this.root.dataset.table}.tsv`);
  }
}

const tables = [...document.querySelectorAll("[data-table]")].map((root) => new Table(root));
