// A table whose rows stay from one drawing to the next, so that the focus, a click or a selection survives an update.

import { byId, element, setText } from "./dom.js";

/**
 * @typedef {string | (() => Node)} Cell A function makes its node once, when the row is new.
 * @typedef {{ key: unknown, className?: string, cells: Cell[] }} Row
 */

export class Table {
  /** @type {Map<unknown, HTMLElement>} */
  #rows = new Map();
  #classes;

  /**
   * @param {string} id
   * @param {Record<string, string>} columns Each one's title, and the classes of its cells.
   */
  constructor(id, columns) {
    this.#classes = Object.values(columns);
    const heading = this.#makeRow(Object.keys(columns), "columnheader");
    heading.className = "row heading";
    Object.keys(columns).forEach((title, index) => heading.children[index]?.append(title));
    this.body = Object.assign(element("div", "rows"), { role: "rowgroup", tabIndex: 0 });
    Object.assign(byId(id), { role: "table", className: "table" }).append(heading, this.body);
  }

  /**
   * @param {Row[]} rows
   * @param {string} whenEmpty
   */
  draw(rows, whenEmpty) {
    const keys = new Set(rows.map(({ key }) => key));
    for (const [key, row] of this.#rows) {
      if (keys.has(key)) continue;
      row.remove();
      this.#rows.delete(key);
    }
    let next = this.body.firstChild;
    for (const { key, className = "", cells } of rows) {
      const row = this.#rows.get(key) ?? this.#makeRow(cells, "cell");
      this.#rows.set(key, row);
      row.className = `row ${className}`;
      row.childNodes.forEach((node, index) => typeof cells[index] === "string" && setText(node, cells[index]));
      if (row === next) next = row.nextSibling;
      else this.body.insertBefore(row, next);
    }
    this.body.dataset.empty = whenEmpty;
  }

  /**
   * @param {Cell[]} cells
   * @param {string} role
   */
  #makeRow(cells, role) {
    const made = cells.map((cell, index) => {
      const contents = typeof cell === "string" ? [] : [cell()];
      return Object.assign(element("span", this.#classes[index] ?? "", ...contents), { role });
    });
    return Object.assign(element("div", "row", ...made), { role: "row" });
  }
}
