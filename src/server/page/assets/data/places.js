// Where a wallet's orders stand in their queues, from the l4Book of each of its coins.

import { exact, sum } from "./numbers.js";
import { Orders, ordersSubscription } from "./orders.js";

/**
 * @import { Connection } from "./connection.js"
 * @typedef {{ coin: string, side: string, limitPx: string, oid: number }} OpenOrder
 */

/** Each can be many megabytes. */
const MAX_COINS = 12;

export class Places {
  /** By coin. A book is undefined until its snapshot comes. @type {Map<string, Orders | undefined>} */
  #books = new Map();
  #connection;

  /** @param {Connection} connection */
  constructor(connection) {
    this.#connection = connection;
  }

  /**
   * A book stays until its room is needed, since a maker's orders come and go all the time.
   * @param {OpenOrder[]} orders
   */
  follow(orders) {
    const coins = new Set(orders.map((order) => order.coin));
    const subscription = (/** @type {string} */ coin) => ordersSubscription(coin, this.#connection.hasNode);
    for (const coin of [...coins].filter((coin) => !this.#books.has(coin))) {
      if (this.#books.size >= MAX_COINS) {
        const idle = [...this.#books.keys()].find((followed) => !coins.has(followed));
        if (idle === undefined) return;
        this.#connection.unsubscribe(subscription(idle));
        this.#books.delete(idle);
      }
      this.#books.set(coin, undefined);
      this.#connection.subscribe(subscription(coin));
    }
  }

  /** @param {{ Snapshot: import("./orders.js").Snapshot } | { Updates: import("./orders.js").Updates }} message */
  take(message) {
    if ("Updates" in message) {
      this.#books.forEach((book) => book?.apply(message.Updates));
    } else if (this.#books.has(message.Snapshot.coin)) {
      this.#books.set(message.Snapshot.coin, new Orders(message.Snapshot));
    }
  }

  /**
   * What is ahead of an order, if that is known.
   * @param {OpenOrder} order
   */
  aheadOf({ coin, side, limitPx, oid }) {
    const queue = this.#books.get(coin)?.queue({ side, px: limitPx }) ?? [];
    const index = queue.findIndex((order) => order.oid === oid);
    return index < 0 ? undefined : { orders: index, size: sum(queue.slice(0, index).map(({ sz }) => exact(sz))) };
  }
}
