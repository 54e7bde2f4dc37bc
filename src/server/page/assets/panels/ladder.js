// The best levels of each side.

import { exact, format, percent, places } from "../data/numbers.js";
import { byId, cells, element, setText } from "../widgets/dom.js";
import { Hold } from "../widgets/hold.js";

/** @import { Book, Place } from "../data/book.js" */

const ROWS = 12;
const SIDES = /** @type {const} */ (["B", "A"]);

export class Ladder {
  /** The price of each row. @type {Record<"B" | "A", string[]>} */
  #prices = { B: [], A: [] };
  #rows;
  #hold;

  /**
   * @param {(place: Place) => void} onPick
   * @param {() => void} redraw
   */
  constructor(onPick, redraw) {
    // The rows stay, and only their text changes, so that a click or the focus survives an update.
    const rows = (/** @type {string} */ side) =>
      Array.from({ length: ROWS }, () => {
        const row = element("button", "row", ...cells(["", "", "", ""]));
        row.addEventListener("click", () => onPick({ side, px: row.value }));
        return row;
      });
    this.#rows = { B: rows("B"), A: rows("A") };
    this.#hold = new Hold(byId("levels"), redraw);
    byId("bids").append(...this.#rows.B);
    byId("asks").append(...this.#rows.A.toReversed());
  }

  /**
   * While the rows are held, each keeps its price and shows what rests there now.
   * @param {Book} book
   * @param {Place | undefined} picked
   * @param {boolean} isMoving
   */
  draw(book, picked, isMoving) {
    const levels = { B: book.bids, A: book.asks };
    const hasRows = SIDES.some((side) => this.#prices[side].length) && SIDES.some((side) => levels[side].length);
    const isHeld = isMoving && hasRows && this.#hold.isOn;
    byId("ladder").classList.toggle("held", isHeld);
    if (!isHeld) SIDES.forEach((side) => (this.#prices[side] = levels[side].slice(0, ROWS).map(({ px }) => px)));

    const shown = SIDES.flatMap((side) => levels[side].filter(({ px }) => this.#prices[side].includes(px)));
    const pricePlaces = places([...this.#prices.B, ...this.#prices.A].map(exact));
    const sizePlaces = places(shown.flatMap(({ size, total }) => [size, total]));
    const most = shown.reduce((most, { total }) => (total > most ? total : most), 0n);
    for (const side of SIDES) {
      this.#rows[side].forEach((row, index) => {
        const px = this.#prices[side][index];
        row.disabled = px === undefined;
        if (px === undefined) return;
        const level = levels[side].find((level) => level.px === px);
        const sizes = level ? [format(level.size, sizePlaces), format(level.total, sizePlaces), `${level.orders}`] : [];
        const texts = [format(exact(px), pricePlaces), ...sizes];
        row.childNodes.forEach((cell, column) => setText(cell, texts[column] ?? "–"));
        row.value = px;
        row.ariaPressed = String(picked?.side === side && picked.px === px);
        row.style.setProperty("--share", `${percent(level?.total ?? 0n, most)}%`);
      });
    }
    setText(byId("spread"), describeSpread(book));
  }
}

/** @param {Book} book */
function describeSpread({ bids: [bid], asks: [ask] }) {
  if (!bid || !ask) return "–";
  const spread = ask.price - bid.price;
  return `Spread ${format(spread)} · ${(100 * percent(2n * spread, ask.price + bid.price)).toFixed(2)} bp`;
}
