// The orders at one price, first in line first, kept from l4Book.

import { byId, cells, element } from "./dom.js";
import { duration, exact, format, percent, places } from "./numbers.js";

/**
 * @import { Place } from "./ladder.js"
 * @typedef {{ user: string, oid: number, sz: string, timestamp: number }} Order
 * @typedef {"remove" | { update: { newSz: string } } | { new: { sz: string, insertBefore?: number } }} Change
 * @typedef {Place & { user: string, oid: number, raw_book_diff: Change }} Diff
 * @typedef {{ time: number, levels: (Order & { side: string, limitPx: string })[][] }} Snapshot
 * @typedef {{ Snapshot: Snapshot } | { Updates: { time: number, book_diffs: Diff[] } }} Message
 */

const MAX_ROWS = 100;

export class Queues {
  /** By side and price, once a snapshot has come. @type {Map<string, Order[]> | undefined} */
  #queues;
  #time = 0;

  /** @param {Message} message */
  take(message) {
    if ("Snapshot" in message) {
      this.#time = message.Snapshot.time;
      this.#queues = Map.groupBy(message.Snapshot.levels.flat(), (order) => order.side + order.limitPx);
    } else {
      this.#time = message.Updates.time;
      message.Updates.book_diffs.forEach((diff) => this.#apply(diff));
    }
  }

  /** @param {Diff} diff */
  #apply({ side, px, user, oid, raw_book_diff: change }) {
    const queue = this.#queues?.get(side + px) ?? [];
    if (change === "remove") {
      const index = queue.findIndex((order) => order.oid === oid);
      if (index >= 0) queue.splice(index, 1);
    } else if ("update" in change) {
      const order = queue.find((order) => order.oid === oid);
      if (order) order.sz = change.update.newSz;
    } else {
      const before = queue.findIndex((order) => order.oid === change.new.insertBefore);
      queue.splice(before < 0 ? queue.length : before, 0, { user, oid, sz: change.new.sz, timestamp: this.#time });
    }
    if (queue.length) this.#queues?.set(side + px, queue);
    else this.#queues?.delete(side + px);
  }

  /** @param {Place | undefined} picked */
  draw(picked) {
    const queue = (picked && this.#queues?.get(picked.side + picked.px)) ?? [];
    const sizes = queue.map((order) => exact(order.sz));
    const [total, sizePlaces] = [sizes.reduce((sum, size) => sum + size, 0n), places(sizes)];
    const [rows, blocks] = [byId("queue-rows"), byId("queue-bar")];
    rows.replaceChildren();
    blocks.replaceChildren();
    let ahead = 0n;
    queue.slice(0, MAX_ROWS).forEach(({ user, oid, sz, timestamp }, index) => {
      const who = [String(index + 1), `${user.slice(0, 6)}…${user.slice(-4)}`, String(oid)];
      const what = [format(exact(sz), sizePlaces), format(ahead, sizePlaces), duration(this.#time - timestamp)];
      rows.appendChild(element("div", "row", ...cells([...who, ...what]))).title = user;
      blocks.appendChild(element("i", "")).style.flexGrow = String(percent(exact(sz), total));
      ahead += exact(sz);
    });

    const isBid = picked?.side === "B";
    byId("queue").className = picked ? (isBid ? "bid" : "ask") : "";
    const count = queue.length > MAX_ROWS ? ` · the first ${MAX_ROWS} of ${queue.length}` : "";
    byId("queue-level").textContent = picked ? `${isBid ? "bids" : "asks"} at ${format(exact(picked.px))}${count}` : "";
    const whyEmpty = this.#queues ? "No order rests at this price now." : "Loading every order of the book…";
    rows.dataset.empty = picked ? whyEmpty : "Pick a price in the order book to see who is first in line.";
  }
}
