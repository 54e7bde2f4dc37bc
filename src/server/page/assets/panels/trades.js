// The latest trades, newest first.

import { clock, column } from "../data/numbers.js";
import { Table } from "../widgets/table.js";

/**
 * @typedef {{ side: string, px: string, sz: string, time: number }} Trade
 * @typedef {Trade | { isGap: true, time: number }} Entry A gap stands where trades may be missing.
 */

export const MAX_TRADES = 100;

export class Trades {
  #table = new Table("trade-table", { Price: "left side", Size: "", "Time (UTC)": "muted" });
  /** @type {Entry[] | undefined} */
  #drawn;

  /**
   * @param {Entry[]} entries The same array must have the same entries.
   * @param {string} whenEmpty
   * @param {number} [markedTime] That of the block that is shown.
   */
  draw(entries, whenEmpty, markedTime) {
    if (entries === this.#drawn && entries.length) return;
    this.#drawn = entries;
    const trades = entries.filter((entry) => "px" in entry);
    const [price, size] = [column(trades.map(({ px }) => px)), column(trades.map(({ sz }) => sz))];
    const rows = entries.map((entry) => {
      if ("isGap" in entry) return { key: entry, className: "gap", cells: ["Trades may be missing here"] };
      const className = `${entry.side === "B" ? "bid" : "ask"} ${entry.time === markedTime ? "marked" : ""}`;
      return { key: entry, className, cells: [price(entry.px), size(entry.sz), clock(entry.time)] };
    });
    this.#table.draw(rows, whenEmpty);
  }
}
