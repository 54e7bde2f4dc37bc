// The four panels of one market, which the live view and the past share.

import { readBook } from "../data/book.js";
import { oncePerPaint } from "../widgets/dom.js";
import { sentence } from "../widgets/notice.js";
import { DepthChart } from "./depth.js";
import { Ladder } from "./ladder.js";
import { Queue } from "./queue.js";
import { Trades } from "./trades.js";

/**
 * @import { Book, Place } from "../data/book.js"
 * @import { Orders } from "../data/orders.js"
 * @import { Refusal } from "../data/refusal.js"
 *
 * @typedef {object} MarketState
 * @property {Book} book
 * @property {import("./trades.js").Entry[]} trades
 * @property {Refusal} [tradesProblem]
 * @property {Place} [picked]
 * @property {Orders} [orders]
 * @property {Refusal} [ordersProblem]
 * @property {number} [time] Of the past block that is shown.
 * @property {boolean} isMoving Whether it changes by itself.
 */

/**
 * @param {boolean} isMoving
 * @returns {MarketState}
 */
export function emptyMarket(isMoving) {
  return { book: readBook([]), trades: [], isMoving };
}

class MarketPanels {
  /** The view that is open sets this. @type {(place: Place) => void} */
  onPick = () => {};
  #state = emptyMarket(false);
  #redraw = oncePerPaint(() => this.draw(this.#state));
  #ladder = new Ladder((place) => this.#pick(place), this.#redraw);
  #depth = new DepthChart(this.#redraw);
  #queue = new Queue(this.#redraw);
  #trades = new Trades();

  /** @param {MarketState} state */
  draw(state) {
    this.#state = state;
    this.#ladder.draw(state.book, state.picked, state.isMoving);
    this.#depth.draw(state.book);
    this.#queue.draw(state);
    this.#trades.draw(state.trades, sentence(state.tradesProblem?.message ?? "No trades to show"), state.time);
  }

  /** @param {Place} place */
  #pick(place) {
    this.onPick(place);
    this.#queue.reveal();
  }
}

export const marketPanels = new MarketPanels();
