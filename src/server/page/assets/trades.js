// The latest trades, newest first.

import { byId, cells, element } from "./dom.js";
import { clock, exact, format, places } from "./numbers.js";

/** @typedef {{ side: string, px: string, sz: string, time: number }} Trade */

const MAX_ROWS = 50;

export class Trades {
  /** @type {Trade[]} */
  #latest = [];
  #isDrawn = false;

  /** @param {Trade[]} trades */
  take(trades) {
    this.#latest = [...trades.toReversed(), ...this.#latest].slice(0, MAX_ROWS);
    this.#isDrawn = false;
  }

  draw() {
    if (this.#isDrawn) return;
    this.#isDrawn = true;
    const pricePlaces = places(this.#latest.map((trade) => exact(trade.px)));
    const sizePlaces = places(this.#latest.map((trade) => exact(trade.sz)));
    const rows = this.#latest.map(({ side, px, sz, time }) => {
      const texts = [format(exact(px), pricePlaces), format(exact(sz), sizePlaces), clock(time)];
      return element("div", side === "B" ? "row bid" : "row ask", ...cells(texts));
    });
    byId("trade-rows").replaceChildren(...rows);
    byId("trade-rows").dataset.empty = "No trades yet.";
  }
}
