// What the archive has of one coin.

import { DEPTH_LEVELS, readBook } from "./book.js";
import { Orders } from "./orders.js";
import { Refusal } from "./refusal.js";

/**
 * @import { Entry } from "../panels/trades.js"
 * @import { When } from "./archive.js"
 * @import { Gateway, Period } from "./gateway.js"
 */

export class Past {
  #gateway;
  #coin;

  /**
   * @param {Gateway} gateway
   * @param {string} coin
   */
  constructor(gateway, coin) {
    this.#gateway = gateway;
    this.#coin = coin;
  }

  /** @param {When} when */
  async book({ by, value }) {
    const about = { coin: this.#coin, [by === "height" ? "atHeight" : "atTime"]: value };
    const { answer } = await this.#gateway.info({ type: "l2Book", nLevels: DEPTH_LEVELS, ...about });
    if (!answer) throw new Refusal("there was no such market at that moment");
    /** @type {number} */
    const height = by === "height" ? value : (answer.block_height ?? (await this.#heightOf(about)));
    return { height, time: Number(answer.time), book: readBook(answer.levels) };
  }

  /**
   * In Hyperliquid's dialect, an `l2Book` does not tell its height.
   * @param {object} about
   */
  async #heightOf(about) {
    return (await this.#gateway.info({ type: "l2BookDiffSnapshot", ...about })).answer.height;
  }

  /** @param {number} height */
  async orders(height) {
    const { answer } = await this.#gateway.info({ type: "l4BookSnapshot", coin: this.#coin, atHeight: height });
    return new Orders(answer);
  }

  /**
   * Newest first. That nothing is known from before the archive is no gap.
   * @param {number} time
   * @returns {Promise<Entry[]>}
   */
  async trades(time) {
    const { answer, missing } = await this.#gateway.info({ type: "recentTrades", coin: this.#coin, atTime: time });
    const gaps = missing.filter(({ from }) => from > 0).map(({ to }) => ({ isGap: true, time: to }));
    return [...answer, ...gaps].sort((a, b) => b.time - a.time);
  }

  /**
   * @param {string} interval
   * @param {Period} period
   */
  async candles(interval, { from, to }) {
    const req = { coin: this.#coin, interval, startTime: from, endTime: to - 1 };
    const { answer, missing } = await this.#gateway.info({ type: "candleSnapshot", req });
    return { candles: answer, missing };
  }
}
