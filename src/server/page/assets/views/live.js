// One market as it is now.

import { DEPTH_LEVELS, midPrice, readBook } from "../data/book.js";
import { Connection } from "../data/connection.js";
import { duration } from "../data/numbers.js";
import { Orders, ordersSubscription } from "../data/orders.js";
import { Refusal } from "../data/refusal.js";
import { drawHeader } from "../panels/header.js";
import { emptyMarket, marketPanels } from "../panels/market.js";
import { MAX_TRADES } from "../panels/trades.js";
import { oncePerPaint } from "../widgets/dom.js";

/**
 * @import { Place } from "../data/book.js"
 * @import { FeedStatus } from "../data/connection.js"
 * @import { Visit } from "../main.js"
 * @import { Entry } from "../panels/trades.js"
 */

/** Hyperliquid repeats a quiet book every 5 s. Other upstreams do not. */
const MAX_RELAYED_AGE_MS = 10_000;

export class LiveView {
  #market = emptyMarket(true);
  /** The chain's time at which the book was last known to be right. @type {number | undefined} */
  #bookTime;
  /** How old the book was at the last status. @type {number | undefined} */
  #age;
  #redraw = oncePerPaint(() => this.#draw());
  #visit;
  #connection;

  /** @param {Visit} visit */
  constructor(visit) {
    this.#visit = visit;
    this.#connection = new Connection(visit, {
      onReady: () => this.#subscribe(),
      onMessage: (channel, data) => this.#take(channel, data),
      onChange: this.#redraw,
    });
    marketPanels.onPick = (place) => this.#pick(place);
    this.#draw();
  }

  #subscribe() {
    const { coin } = this.#visit.link;
    const depth = this.#connection.hasNode ? { nLevels: DEPTH_LEVELS } : {};
    this.#market = { ...emptyMarket(true), picked: this.#market.picked };
    this.#connection.subscribe({ type: "l2Book", coin, ...depth });
    this.#connection.subscribe({ type: "trades", coin });
    if (this.#market.picked) this.#subscribeToOrders();
  }

  #subscribeToOrders() {
    this.#connection.subscribe(ordersSubscription(this.#visit.link.coin, this.#connection.hasNode));
  }

  /**
   * A busy coin's orders are megabytes, so they wait until a price is picked.
   * @param {Place} place
   */
  #pick(place) {
    if (!this.#market.picked) this.#subscribeToOrders();
    this.#market.picked = place;
    this.#redraw();
  }

  /**
   * @param {string} channel
   * @param {any} data
   */
  #take(channel, data) {
    if (channel === "l2Book") {
      this.#market.book = readBook(data.levels);
      this.#bookTime = data.time;
    } else if (channel === "l4Book" && data.Snapshot) {
      this.#market.orders = new Orders(data.Snapshot);
    } else if (channel === "l4Book") {
      this.#market.orders?.apply(data.Updates);
    } else if (channel === "trades") {
      this.#addTrades(data.toReversed());
    } else if (channel === "feedGap" && ["fills", "trades"].includes(data.stream)) {
      this.#addTrades([{ isGap: true, time: 0 }]);
    } else if (channel === "feedStatus") {
      this.#measureAge(data);
    }
  }

  /** @param {Entry[]} entries */
  #addTrades(entries) {
    this.#market.trades = [...entries, ...this.#market.trades].slice(0, MAX_TRADES);
  }

  /**
   * By the gateway's clock, since the browser's may be wrong.
   * @param {FeedStatus} status
   */
  #measureAge({ state, stale, time, sent_time: now }) {
    if (this.#bookTime === undefined) return;
    // A book that is followed and has not changed is right as of the last block.
    const isFollowed = state !== "recovering" && !stale.includes(this.#visit.link.coin);
    if (isFollowed) this.#bookTime = Math.max(this.#bookTime, time ?? 0);
    this.#age = now - this.#bookTime;
  }

  /** A relay knows only that its socket is up, so an old book is all that shows a dead feed. */
  #health() {
    const health = this.#connection.health(this.#visit.link.coin);
    if (!health.isTrusted || this.#connection.hasNode || (this.#age ?? 0) < MAX_RELAYED_AGE_MS) return health;
    const problem = new Refusal("the upstream sends nothing of this book: it is quiet, or the feed has stopped");
    return { label: "Quiet", isTrusted: false, problem };
  }

  #draw() {
    if (this.#visit.signal.aborted) return;
    const { refusals, status, silence } = this.#connection;
    const health = this.#health();
    const refusal = health.isTrusted ? refusals.get("l2Book") : undefined;
    const shown = refusal
      ? { label: "Refused", isTrusted: false, problem: refusal }
      : { ...health, problem: health.problem ?? refusals.get("") };
    const age = this.#age === undefined ? "–" : duration(this.#age + silence);
    drawHeader(shown, { mid: midPrice(this.#market.book), height: status?.block_height, timing: ["Book age", age] });
    marketPanels.draw({
      ...this.#market,
      ordersProblem: refusals.get("l4Book"),
      tradesProblem: refusals.get("trades"),
    });
  }
}
