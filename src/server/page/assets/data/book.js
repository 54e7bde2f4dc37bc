// A book as price levels.

import { exact } from "./numbers.js";

/**
 * @typedef {{ px: string, sz: string, n: number }} WireLevel
 * @typedef {{ px: string, price: bigint, size: bigint, total: bigint, orders: number }} Level
 * @typedef {{ bids: Level[], asks: Level[] }} Book
 * @typedef {{ side: string, px: string }} Place
 */

/** How many levels of each side the page asks a node for. */
export const DEPTH_LEVELS = 40;

/**
 * @param {WireLevel[][]} levels
 * @returns {Book}
 */
export function readBook(levels) {
  const [bids = [], asks = []] = levels.map((side) => {
    let total = 0n;
    return side.map(({ px, sz, n }) => {
      total += exact(sz);
      return { px, price: exact(px), size: exact(sz), total, orders: n };
    });
  });
  return { bids, asks };
}

/** @param {Book} book */
export function midPrice({ bids: [bid], asks: [ask] }) {
  return bid && ask ? (bid.price + ask.price) / 2n : undefined;
}
