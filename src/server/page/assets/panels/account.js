// A wallet's figures, positions, resting orders and fills.

import { count, dateTime, duration, exact, format, money, sum } from "../data/numbers.js";
import { linkToView } from "../link.js";
import { anchor, byId, setText } from "../widgets/dom.js";
import { Table } from "../widgets/table.js";

/**
 * @typedef {object} Position
 * @property {string} coin
 * @property {string} szi
 * @property {string | null} entryPx
 * @property {string} positionValue
 * @property {string} unrealizedPnl
 * @property {string | null} liquidationPx
 *
 * @typedef {object} DexState
 * @property {{ position: Position }[]} assetPositions
 * @property {{ accountValue: string, totalNtlPos: string, totalMarginUsed: string }} marginSummary
 *
 * @typedef {{ coin: string, side: string, limitPx: string, sz: string, oid: number, timestamp: number }} Order
 * @typedef {{ orders: number, size: bigint }} Ahead
 * @typedef {{ coin: string, side: string, dir: string, px: string, sz: string, closedPnl: string, time: number }} Fill
 */

export const MAX_ROWS = 200;

const positionTable = new Table("position-table", {
  Coin: "left",
  Size: "side",
  Entry: "",
  Value: "",
  "Unrealized PnL": "",
  Liquidation: "muted",
});
const orderTable = new Table("order-table", {
  Coin: "left",
  Side: "left side",
  Price: "",
  Size: "",
  Place: "strong",
  Ahead: "",
  Age: "muted",
});
const fillTable = new Table("fill-table", {
  Coin: "left",
  Direction: "left side",
  Price: "",
  Size: "",
  "Closed PnL": "",
  "Time (UTC)": "muted",
});

/** @param {string | null} decimal */
function plain(decimal) {
  return decimal === null ? "–" : format(exact(decimal));
}

/** @param {string} decimal */
function dollars(decimal) {
  return money(exact(decimal));
}

/** @param {string} side */
function sideClass(side) {
  return side === "B" ? "bid" : "ask";
}

/**
 * Whether the positions fall short of the account's total, as they do for a key with only some coins.
 * @param {DexState[] | undefined} states
 */
export function lacksPositions(states = []) {
  const shown = states.flatMap(({ assetPositions }) => assetPositions.map(({ position }) => position.positionValue));
  const totals = states.map(({ marginSummary }) => marginSummary.totalNtlPos);
  // Each is rounded by itself.
  return sum(totals.map(exact)) - sum(shown.map(exact)) > exact("1");
}

/**
 * @param {DexState[] | undefined} states
 * @param {string} whenEmpty
 */
export function drawPositions(states, whenEmpty) {
  const positions = (states ?? []).flatMap(({ assetPositions }) => assetPositions.map(({ position }) => position));
  const rows = positions.map(({ coin, szi, entryPx, positionValue, unrealizedPnl, liquidationPx }) => {
    const market = () => anchor(coin, linkToView("live", { coin }));
    const figures = [plain(szi), plain(entryPx), dollars(positionValue), dollars(unrealizedPnl), plain(liquidationPx)];
    return { key: coin, className: exact(szi) < 0n ? "ask" : "bid", cells: [market, ...figures] };
  });
  positionTable.draw(rows, whenEmpty);

  const summaries = (states ?? []).map(({ marginSummary }) => marginSummary);
  const totals = {
    "account-value": summaries.map(({ accountValue }) => accountValue),
    "position-value": summaries.map(({ totalNtlPos }) => totalNtlPos),
    "margin-used": summaries.map(({ totalMarginUsed }) => totalMarginUsed),
    "unrealized-pnl": positions.map(({ unrealizedPnl }) => unrealizedPnl),
  };
  for (const [id, parts] of Object.entries(totals)) setText(byId(id), states ? money(sum(parts.map(exact))) : "–");
  if (lacksPositions(states)) setText(byId("unrealized-pnl"), "–");
}

/**
 * @param {Order[]} orders
 * @param {(order: Order) => Ahead | undefined} aheadOf
 * @param {number} now
 * @param {string} whenEmpty
 */
export function drawOrders(orders, aheadOf, now, whenEmpty) {
  const rows = orders.slice(0, MAX_ROWS).map((order) => {
    const { coin, side, limitPx, sz, oid, timestamp } = order;
    const ahead = aheadOf(order);
    const place = ahead ? [`#${count(ahead.orders + 1)}`, format(ahead.size)] : ["–", "–"];
    const cells = [coin, side === "B" ? "Buy" : "Sell", plain(limitPx), plain(sz), ...place, duration(now - timestamp)];
    return { key: oid, className: sideClass(side), cells };
  });
  orderTable.draw(rows, whenEmpty);
  setText(byId("order-count"), orders.length > MAX_ROWS ? `the first ${MAX_ROWS} of ${count(orders.length)}` : "");
}

/**
 * @param {Fill[]} fills
 * @param {string} whenEmpty
 */
export function drawFills(fills, whenEmpty) {
  const rows = fills.map((fill) => {
    const { coin, side, dir, px, sz, closedPnl, time } = fill;
    const cells = [coin, dir, plain(px), plain(sz), dollars(closedPnl), dateTime(time).slice(5, 19)];
    return { key: fill, className: sideClass(side), cells };
  });
  fillTable.draw(rows, whenEmpty);
}
