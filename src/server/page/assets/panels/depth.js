// The total size up to each price. The chart's own coordinates run from 0 to 100.

import { midPrice } from "../data/book.js";
import { ascending, format, percent, places } from "../data/numbers.js";
import { across, byId, cells, setPath } from "../widgets/dom.js";

/** @import { Book, Level } from "../data/book.js" */

export class DepthChart {
  /** Where the pointer is, across the chart. @type {number | undefined} */
  #pointer;

  /** @param {() => void} redraw */
  constructor(redraw) {
    const plot = byId("depth-plot");
    plot.addEventListener("pointermove", (event) => {
      this.#pointer = across(plot, event);
      redraw();
    });
    plot.addEventListener("pointerleave", () => {
      this.#pointer = undefined;
      redraw();
    });
  }

  /** @param {Book} book */
  draw(book) {
    const mid = midPrice(book) ?? (book.bids[0] ?? book.asks[0])?.price ?? 0n;
    const distance = (/** @type {Level} */ { price }) => (price > mid ? price - mid : mid - price);
    // Past the shorter side's last level, nothing is known of that side.
    const reach = [book.bids, book.asks].flatMap((side) => side.slice(-1).map(distance)).sort(ascending)[0] ?? 0n;
    const bids = book.bids.filter((level) => distance(level) <= reach);
    const asks = book.asks.filter((level) => distance(level) <= reach);
    const shown = [...bids, ...asks];
    const top =
      ((shown
        .map((level) => level.total)
        .sort(ascending)
        .at(-1) ?? 0n) *
        11n) /
      10n;
    const x = (/** @type {Level} */ level) => 50 + percent(level.price - mid, reach) / 2;

    for (const [name, side, edge] of /** @type {const} */ ([
      ["bid", bids, 0],
      ["ask", asks, 100],
    ])) {
      const steps = side.map((level) => `H${x(level)}V${100 - percent(level.total, top)}`).join("");
      const line = side[0] ? `M${x(side[0])} 100${steps}H${edge}` : "";
      setPath(`${name}-line`, line);
      setPath(`${name}-area`, line && `${line}V100Z`);
    }

    const pricePlaces = places(shown.map((level) => level.price));
    const prices = shown.length ? [-1n, 0n, 1n].map((step) => format(mid + step * reach, pricePlaces)) : [];
    const sizes = shown.length ? [3n, 2n, 1n].map((quarters) => roughly((top * quarters) / 4n)) : [];
    byId("depth-prices").replaceChildren(...cells(prices));
    byId("depth-sizes").replaceChildren(...cells(sizes));

    const pointer = this.#pointer ?? NaN;
    const level = pointer < 50 ? bids.findLast((bid) => x(bid) >= pointer) : asks.findLast((ask) => x(ask) <= pointer);
    setPath("depth-cursor", level ? `M${x(level)} 0V100` : "");
    byId("depth-reading").textContent = level ? `${format(level.total)} up to ${format(level.price)}` : "";
  }
}

/**
 * To three figures.
 * @param {bigint} value
 */
function roughly(value) {
  const step = 10n ** BigInt(Math.max(0, String(value).length - 3));
  return format((value / step) * step);
}
