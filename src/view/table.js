// A table that keeps its rows through a refresh, turns into cards on a phone, and can be saved as CSV.
"use strict";

/**
 * @template Row
 * @typedef {{heading: string, classes?: string, cell: (row: Row) => Content, sort?: string}} Column
 */

/** The column and the direction in the address, as in `-change`. @param {string[]} keys The first is the default. */
function sorting(keys) {
  const [, sign, key] = currentView().sort?.match(/^(-?)(.*)$/) ?? [];
  return keys.includes(key) ? { key, isDescending: Boolean(sign) } : { key: keys[0], isDescending: true };
}

/** @param {string | number | null | undefined} value */
function csvField(value) {
  if (typeof value !== "string") return `${value ?? ""}`;
  // A spreadsheet would run such text as a formula.
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {string} name @param {Record<string, string | number | null | undefined>[]} records */
function saveCsv(name, records) {
  const lines = [Object.keys(records[0]), ...records.map(Object.values)].map((fields) => `${fields.map(csvField).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `jumpwatch-${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @template Row */
class Table {
  /** More rows than this are only in the CSV file. */
  static MOST_SHOWN = 200;
  /** The style sheet prints no more than these. */
  static MOST_PRINTED = 15;

  /** @type {Row[]} */
  #rows = [];
  /** @type {Map<string, HTMLElement>} */
  #lines = new Map();
  #head = element("tr", "");
  #body = element("tbody", "");
  #scroll = element("div", "scroll", element("table", "", element("thead", "", this.#head), this.#body));
  #remark = span("note");
  #printRemark = span("note print-only");
  #save = element("button", "");

  /**
   * @param {string} id Of the element that it fills.
   * @param {Column<Row>[]} columns
   * @param {(row: Row) => string} key
   * @param {(row: Row) => Record<string, string | number | null | undefined>} record The row in a CSV file.
   */
  constructor(id, columns, key, record) {
    this.columns = columns;
    this.key = key;
    byId(id).append(this.#scroll, element("div", "bar foot", span("", this.#remark, this.#printRemark), this.#save));
    this.#save.onclick = () => saveCsv(id, this.#rows.map(record));
    this.#body.onclick = ({ target }) => {
      if (target instanceof Element && !target.closest("a") && getSelection()?.isCollapsed) target.closest("tr")?.querySelector("a")?.click();
    };
    [this.#head, this.#body].forEach((group) => moveByArrows(group));
  }

  /** @param {Row[]} rows @param {string} ifEmpty @param {{remark?: string, isPart?: boolean, chosen?: string, sorted?: ReturnType<typeof sorting>}} more */
  show(rows, ifEmpty, { remark = "", isPart = false, chosen, sorted } = {}) {
    this.#rows = rows;
    const hadFocus = this.#body.contains(document.activeElement);
    const place = [...this.#body.children].findIndex((line) => line.contains(document.activeElement));
    fill(this.#head, ...this.columns.map((column) => this.#heading(column, sorted)));
    this.#arrange(new Map(rows.slice(0, Table.MOST_SHOWN).map((row) => [this.key(row), this.#line(row, chosen)])));
    if (hadFocus && !this.#body.contains(document.activeElement)) {
      (this.#body.children[place] ?? this.#body.lastElementChild)?.querySelector("a")?.focus({ preventScroll: true });
    }
    [this.#head, this.#body].forEach(keepOneStop);
    this.#scroll.hidden = this.#save.hidden = !rows.length;
    fill(this.#save, isPart ? `Save these ${count(rows.length)} as CSV` : "Save as CSV");
    const cut = rows.length > Table.MOST_SHOWN ? `The first ${Table.MOST_SHOWN} of ${count(rows.length)} are shown, and the CSV file has all. ` : "";
    fill(this.#remark, rows.length ? cut + remark : ifEmpty);
    fill(this.#printRemark, rows.length > Table.MOST_PRINTED && !this.#scroll.closest(".whole") ? ` The first ${Table.MOST_PRINTED} rows are printed.` : "");
  }

  /** @param {Column<Row>} column @param {ReturnType<typeof sorting>} [sorted] */
  #heading({ heading, classes = "", sort }, sorted) {
    if (!sort) return element("th", classes, heading);
    const isOwn = sorted?.key === sort;
    const descends = isOwn ? !sorted.isDescending : sort !== "symbol";
    const made = element("th", `${classes} sortable`, link(heading + (isOwn ? (descends ? " ↑" : " ↓") : ""), { sort: (descends ? "-" : "") + sort }));
    if (isOwn) made.ariaSort = descends ? "ascending" : "descending";
    return made;
  }

  /** @param {Row} row @param {string} [chosen] */
  #line(row, chosen) {
    const cell = (/** @type {Column<Row>} */ { heading, classes = "" }) => {
      const made = element("td", classes);
      made.dataset.label = heading;
      return made;
    };
    const line = this.#lines.get(this.key(row)) ?? element("tr", "", ...this.columns.map(cell));
    this.columns.forEach((column, index) => fill(line.children[index], column.cell(row)));
    line.classList.toggle("chosen", this.key(row) === chosen);
    return line;
  }

  /** A row that is moved loses the focus, so the others move around the one that has it. @param {Map<string, HTMLElement>} lines */
  #arrange(lines) {
    this.#lines.forEach((line, key) => lines.get(key) === line || line.remove());
    this.#lines = lines;
    /** @type {HTMLElement | null} */
    let next = null;
    for (const line of [...lines.values()].reverse()) {
      const isInPlace = line.parentNode && (line.nextSibling === next || line.contains(document.activeElement));
      if (!isInPlace) this.#body.insertBefore(line, next);
      next = line;
    }
  }
}
