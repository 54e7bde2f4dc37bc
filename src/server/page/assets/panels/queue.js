// The orders at one price, first in line first.

import { count, duration, exact, format, percent, places, sum } from "../data/numbers.js";
import { linkToView } from "../link.js";
import { addressLink } from "../widgets/copy.js";
import { byId, element, setText } from "../widgets/dom.js";
import { Hold } from "../widgets/hold.js";
import { sentence } from "../widgets/notice.js";
import { Table } from "../widgets/table.js";

/**
 * @import { Place } from "../data/book.js"
 * @import { MarketState } from "./market.js"
 */

const MAX_ROWS = 200;
const COLUMNS = { "#": "left side", User: "left", Order: "muted", Size: "", Ahead: "", Age: "muted" };

export class Queue {
  #table = new Table("queue-table", COLUMNS);
  #hold;
  /** The place whose orders are drawn. @type {Place | undefined} */
  #drawn;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#hold = new Hold(this.#table.body, redraw);
  }

  /** On a phone it is below the book, where a pick would seem to do nothing. Under a mouse, the rows must not move. */
  reveal() {
    if (matchMedia("(pointer: coarse)").matches) byId("queue").scrollIntoView({ block: "nearest" });
  }

  /** @param {MarketState} state */
  draw(state) {
    const { picked, orders, isMoving } = state;
    const isHeld = isMoving && this.#hold.isOn && picked !== undefined && picked === this.#drawn;
    byId("queue").classList.toggle("held", isHeld);
    if (isHeld) return;

    const queue = (picked && orders?.queue(picked)) ?? [];
    this.#drawn = queue.length ? picked : undefined;
    const sizes = queue.map(({ sz }) => exact(sz));
    const [total, sizePlaces] = [sum(sizes), places(sizes)];
    let ahead = 0n;
    const rows = queue.slice(0, MAX_ROWS).map(({ user, oid, sz, timestamp }, index) => {
      const who = () => addressLink(user, linkToView("wallet", { user }));
      const figures = [format(exact(sz), sizePlaces), format(ahead, sizePlaces)];
      ahead += exact(sz);
      const age = duration((orders?.time ?? 0) - timestamp);
      return { key: oid, cells: [`${index + 1}`, who, `${oid}`, ...figures, age] };
    });
    this.#table.draw(rows, whyEmpty(state));

    byId("queue-bar").replaceChildren(...sizes.slice(0, MAX_ROWS).map((size) => block(percent(size, total))));
    byId("queue").classList.toggle("bid", picked?.side === "B");
    byId("queue").classList.toggle("ask", picked?.side === "A");
    setText(byId("queue-level"), picked ? describePlace(picked) : "");
    setText(byId("queue-total"), queue.length ? describeTotal(total, queue.length) : "");
  }
}

/** @param {MarketState} state */
function whyEmpty({ picked, orders, ordersProblem }) {
  if (!picked) return "Pick a price in the order book to see who is first in line.";
  if (orders) return "No order rests at this price.";
  return ordersProblem ? sentence(ordersProblem.message) : "Loading every order of the book…";
}

/** @param {Place} place */
function describePlace({ side, px }) {
  return `${side === "B" ? "bids" : "asks"} at ${format(exact(px))}`;
}

/** @param {number} share */
function block(share) {
  const made = element("i", "");
  made.style.flexGrow = String(share);
  return made;
}

/**
 * @param {bigint} size
 * @param {number} orders
 */
function describeTotal(size, orders) {
  const cut = orders > MAX_ROWS ? `, the first ${MAX_ROWS} shown` : "";
  return `Total ${format(size)} in ${count(orders)} ${orders === 1 ? "order" : "orders"}${cut}`;
}
