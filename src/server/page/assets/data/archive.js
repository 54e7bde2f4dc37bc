// The ranges of blocks that an archive has books for.

/**
 * @import { Period } from "./gateway.js"
 * @typedef {{ height: number, time: number }} Block
 * @typedef {{ first: Block, last: Block }} Range
 * @typedef {{ by: keyof Block, value: number }} When
 */

/**
 * From the first block to the last.
 * @param {Range[]} ranges
 * @returns {Period}
 */
export function extent(ranges) {
  return { from: ranges[0]?.first.time ?? 0, to: ranges.at(-1)?.last.time ?? 0 };
}

/**
 * What lies between the ranges.
 * @param {Range[]} ranges
 * @returns {Period[]}
 */
export function gaps(ranges) {
  return ranges.flatMap(({ last }, index) => {
    const next = ranges[index + 1];
    return next ? [{ from: last.time, to: next.first.time }] : [];
  });
}

/**
 * The height of the nearest recorded block on one side. A time must be one that is in no range.
 * @param {Range[]} ranges
 * @param {When} when
 * @param {1 | -1} direction
 */
export function neighbour(ranges, { by, value }, direction) {
  if (direction > 0) {
    const range = ranges.find(({ last }) => last[by] > value);
    return range && (by === "height" ? Math.max(value + 1, range.first.height) : range.first.height);
  }
  const range = ranges.findLast(({ first }) => first[by] < value);
  return range && (by === "height" ? Math.min(value - 1, range.last.height) : range.last.height);
}
