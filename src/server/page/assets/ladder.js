// The best levels of each side.

import { byId, cells, element } from "./dom.js";
import { exact, format, percent, places } from "./numbers.js";

/**
 * @typedef {{ px: string, sz: string, n: number }} WireLevel
 * @typedef {{ px: string, price: bigint, size: bigint, total: bigint, orders: number }} Level
 * @typedef {{ bids: Level[], asks: Level[] }} Book
 * @typedef {{ side: string, px: string }} Place
 */

const ROWS = 12;

/**
 * @param {WireLevel[][]} levels
 * @returns {Book}
 */
export function readBook(levels) {
  const [bids = [], asks = []] = levels.map((side) => {
    let total = 0n;
    return side.map(({ px, sz, n }) => ({ px, price: exact(px), size: exact(sz), total: (total += exact(sz)), orders: n }));
  });
  return { bids, asks };
}

/** @param {Book} book */
export function midPrice({ bids: [bid], asks: [ask] }) {
  return bid && ask ? (bid.price + ask.price) / 2n : undefined;
}

export class Ladder {
  /** @param {(place: Place) => void} onPick */
  constructor(onPick) {
    // The rows stay, and only their text changes, so that a click or the focus survives an update.
    const rows = (/** @type {string} */ side) =>
      Array.from({ length: ROWS }, () => {
        const row = element("button", "row", ...cells(["", "", "", ""]));
        row.addEventListener("click", () => onPick({ side, px: row.value }));
        return row;
      });
    this.rows = { B: rows("B"), A: rows("A") };
    byId("bids").append(...this.rows.B);
    byId("asks").append(...this.rows.A);
  }

  /**
   * @param {Book} book
   * @param {Place | undefined} picked
   */
  draw(book, picked) {
    const sides = { B: book.bids.slice(0, ROWS), A: book.asks.slice(0, ROWS) };
    const shown = [...sides.B, ...sides.A];
    const pricePlaces = places(shown.map((level) => level.price));
    const sizePlaces = places(shown.map((level) => level.size));
    const most = shown.reduce((most, { total }) => (total > most ? total : most), 0n);
    for (const side of /** @type {const} */ (["B", "A"])) {
      this.rows[side].forEach((row, index) => {
        const level = sides[side][index];
        row.disabled = !level;
        if (!level) return;
        const { px, price, size, total, orders } = level;
        const texts = [format(price, pricePlaces), format(size, sizePlaces), format(total, sizePlaces), String(orders)];
        row.childNodes.forEach((cell, column) => (cell.textContent = texts[column] ?? ""));
        row.value = px;
        row.ariaPressed = String(picked?.side === side && picked.px === px);
        row.style.setProperty("--share", `${percent(total, most)}%`);
      });
    }
    byId("spread").textContent = describeSpread(book);
  }
}

/** @param {Book} book */
function describeSpread({ bids: [bid], asks: [ask] }) {
  if (!bid || !ask) return "–";
  const spread = ask.price - bid.price;
  return `Spread ${format(spread)} · ${(100 * percent(2n * spread, ask.price + bid.price)).toFixed(2)} bp`;
}
