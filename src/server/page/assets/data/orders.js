// One coin's resting orders, kept from l4Book.

import { exact } from "./numbers.js";

/**
 * @import { Place } from "./book.js"
 * @typedef {{ user: string, oid: number, sz: string, timestamp: number }} Order
 * @typedef {"remove" | { update: { newSz: string } } | { new: { sz: string, insertBefore?: number } }} Change
 * @typedef {Place & { coin: string, user: string, oid: number, raw_book_diff: Change }} Diff
 * @typedef {{ coin: string, time: number, levels: (Order & { side: string, limitPx: string })[][] }} Snapshot
 * @typedef {{ time: number, book_diffs: Diff[] }} Updates
 */

/** @param {Place} place */
function nameOf({ side, px }) {
  return side + exact(px);
}

/**
 * @param {string} coin
 * @param {boolean} hasNode Only hypergate can leave out the rejected orders, which are most of the bytes.
 */
export function ordersSubscription(coin, hasNode) {
  return hasNode ? { type: "l4Book", coin, rejections: false } : { type: "l4Book", coin };
}

export class Orders {
  #coin;
  /** @type {Map<string, Order[]>} */
  #queues;

  /** @param {Snapshot} snapshot */
  constructor({ coin, time, levels }) {
    this.#coin = coin;
    this.#queues = Map.groupBy(levels.flat(), ({ side, limitPx }) => nameOf({ side, px: limitPx }));
    this.time = time;
  }

  /**
   * First in line first.
   * @param {Place} place
   */
  queue(place) {
    return this.#queues.get(nameOf(place)) ?? [];
  }

  /** @param {Updates} updates Those of other coins are passed over. */
  apply({ time, book_diffs: diffs }) {
    this.time = time;
    diffs.filter((diff) => diff.coin === this.#coin).forEach((diff) => this.#applyDiff(diff));
  }

  /** @param {Diff} diff */
  #applyDiff(diff) {
    const { user, oid, raw_book_diff: change } = diff;
    const queue = this.queue(diff);
    if (change === "remove") {
      const index = queue.findIndex((order) => order.oid === oid);
      if (index >= 0) queue.splice(index, 1);
    } else if ("update" in change) {
      const order = queue.find((order) => order.oid === oid);
      if (order) order.sz = change.update.newSz;
    } else {
      const before = queue.findIndex((order) => order.oid === change.new.insertBefore);
      queue.splice(before < 0 ? queue.length : before, 0, { user, oid, sz: change.new.sz, timestamp: this.time });
    }
    if (queue.length) this.#queues.set(nameOf(diff), queue);
    else this.#queues.delete(nameOf(diff));
  }
}
