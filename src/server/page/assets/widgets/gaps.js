// Hatches the periods of which nothing is known.

import { dateTime } from "../data/numbers.js";
import { element } from "./dom.js";

/** @import { Period } from "../data/gateway.js" */

/**
 * Where a time is in a period, from 0 to 100.
 * @param {number} time
 * @param {Period} period
 */
export function position(time, { from, to }) {
  return to > from ? (100 * (time - from)) / (to - from) : 0;
}

/**
 * @param {HTMLElement} layer
 * @param {Period[]} gaps
 * @param {Period} shown
 */
export function drawGaps(layer, gaps, shown) {
  const hatches = gaps.flatMap(({ from, to }) => {
    if (to < shown.from || from > shown.to) return [];
    const [left, right] = [Math.max(0, position(from, shown)), Math.min(100, position(to, shown))];
    const hatch = element("i", "gap");
    hatch.style.left = `${left}%`;
    hatch.style.width = `${right - left}%`;
    hatch.title = `Not recorded ${from ? `from ${dateTime(from)} ` : ""}until ${dateTime(to)}`;
    return [hatch];
  });
  layer.replaceChildren(...hatches);
}
