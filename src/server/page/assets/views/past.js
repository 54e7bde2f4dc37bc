// One market at any recorded block.

import { extent, gaps, neighbour } from "../data/archive.js";
import { midPrice } from "../data/book.js";
import { dateTime } from "../data/numbers.js";
import { Past } from "../data/past.js";
import { Refusal } from "../data/refusal.js";
import { oneAtATime, repeat } from "../data/tasks.js";
import { amendLink, linkWith } from "../link.js";
import { candleChart } from "../panels/candles.js";
import { drawHeader } from "../panels/header.js";
import { emptyMarket, marketPanels } from "../panels/market.js";
import { Timeline } from "../panels/timeline.js";
import { button, byId } from "../widgets/dom.js";
import { ChartLoader, INTERVALS } from "./chart.js";

/**
 * @import { Block, Range, When } from "../data/archive.js"
 * @import { Place } from "../data/book.js"
 * @import { Link } from "../link.js"
 * @import { Visit } from "../main.js"
 * @import { MarketState } from "../panels/market.js"
 * @typedef {Partial<Block> & { market: MarketState, problem?: Refusal }} Moment
 */

const RANGES_INTERVAL_MS = 5_000;
/** Browsers limit how often a page may change its address. */
const LINK_DELAY_MS = 300;

export class PastView {
  /** @type {Range[]} */
  #ranges = [];
  /** @type {Refusal | undefined} */
  #rangesProblem;
  /** Until the user picks a moment. @type {Refusal | undefined} */
  #linkProblem;
  /** What was last asked for, which `#moment` catches up with. @type {When | undefined} */
  #wanted;
  /** @type {Place | undefined} */
  #picked;
  /** @type {Moment} */
  #moment = { market: emptyMarket(false) };
  #interval;
  #linkTimer = 0;
  #loadMoment = oneAtATime(() => this.#fetchMoment());
  #loadChart = oneAtATime(() => this.#fetchChart());
  #visit;
  #past;
  #charts;
  #timeline;

  /** @param {Visit} visit */
  constructor(visit) {
    const { link, gateway, signal } = visit;
    this.#visit = visit;
    this.#past = new Past(gateway, link.coin);
    this.#charts = new ChartLoader(this.#past);
    this.#wanted = whenIn(link);
    if (!this.#wanted && (link.block || link.time)) {
      this.#linkProblem = new Refusal("the link's block or time cannot be read, so this is the newest block");
    }
    this.#picked = placeIn(link);
    this.#interval = INTERVALS.has(link.interval) ? link.interval : "1m";
    this.#timeline = new Timeline(
      {
        go: (when) => this.#go(when),
        step: (direction) => this.#step(direction),
        link: () => new URL(linkWith(this.#linkFields()), location.href).href,
      },
      signal,
    );
    marketPanels.onPick = (place) => this.#pick(place);
    candleChart.onPick = (time) => this.#goNear(time);
    byId("intervals").replaceChildren(...[...INTERVALS.keys()].map((name) => button(name, () => this.#zoom(name))));
    signal.addEventListener("abort", () => clearTimeout(this.#linkTimer));
    this.#draw();
    void repeat(() => this.#fetchRanges(), RANGES_INTERVAL_MS, signal);
  }

  /** @param {When} when */
  #go(when) {
    if (this.#wanted) this.#linkProblem = undefined;
    this.#wanted = when;
    this.#loadMoment();
  }

  /** @param {number} time */
  #goNear(time) {
    const { from, to } = extent(this.#ranges);
    if (this.#ranges.length) this.#go({ by: "time", value: Math.min(Math.max(time, from), to) });
  }

  /** @param {1 | -1} direction */
  #step(direction) {
    const value = this.#wanted && neighbour(this.#ranges, this.#wanted, direction);
    if (value !== undefined) this.#go({ by: "height", value });
  }

  /** @param {Place} place */
  #pick(place) {
    this.#picked = place;
    if (!this.#moment.market.orders) this.#loadMoment();
    this.#draw();
    this.#updateLink();
  }

  /** @param {string} interval */
  #zoom(interval) {
    this.#interval = interval;
    this.#loadChart();
    this.#updateLink();
  }

  async #fetchRanges() {
    try {
      this.#ranges = (await this.#visit.gateway.info({ type: "archiveRanges" })).answer;
      this.#rangesProblem = this.#ranges.length ? undefined : new Refusal("the archive has no books yet");
    } catch (thrown) {
      this.#rangesProblem = aboutArchive(Refusal.from(thrown));
    }
    const last = this.#ranges.at(-1)?.last;
    if (last && (!this.#wanted || this.#moment.problem || this.#moment.height === undefined)) {
      this.#go(this.#wanted ?? { by: "height", value: last.height });
    }
    this.#loadChart();
    this.#draw();
    return this.#rangesProblem?.status !== 401;
  }

  async #fetchMoment() {
    const wanted = this.#wanted;
    if (!wanted) return;
    try {
      const moment = await this.#read(wanted);
      this.#moment = moment;
      if (this.#wanted === wanted) this.#wanted = { by: "height", value: moment.height };
    } catch (thrown) {
      const problem = Refusal.from(thrown);
      const market = { ...emptyMarket(false), tradesProblem: new Refusal("there is no block to show trades of") };
      this.#moment = { [wanted.by]: wanted.value, market, problem };
    }
    this.#loadChart();
    this.#draw();
    this.#updateLink();
  }

  /**
   * The book, trades and orders come together, so the panels never show two blocks at once.
   * @param {When} when
   */
  async #read(when) {
    const gap = gaps(this.#ranges).find(({ from, to }) => when.by === "time" && from < when.value && when.value < to);
    if (gap) throw new Refusal(`no book is recorded between ${dateTime(gap.from)} and ${dateTime(gap.to)}`);
    // The time of a range's first block may be that of its second.
    const starting = this.#ranges.find(({ first }) => first[when.by] === when.value)?.first;
    const { height, time, book } = await this.#past.book(starting ? { by: "height", value: starting.height } : when);

    /** @type {MarketState} */
    const market = { ...emptyMarket(false), book, time };
    const trades = this.#past.trades(time).then(
      (entries) => (market.trades = entries),
      (thrown) => (market.tradesProblem = Refusal.from(thrown)),
    );
    const orders = (this.#picked ? this.#past.orders(height) : Promise.resolve(undefined)).then(
      (all) => (market.orders = all),
      (thrown) => (market.ordersProblem = Refusal.from(thrown)),
    );
    await Promise.all([trades, orders]);
    return { height, time: time || (starting?.time ?? 0), market };
  }

  async #fetchChart() {
    if (!this.#ranges.length || this.#visit.signal.aborted) return;
    await this.#charts.show(this.#ranges, this.#moment.time ?? extent(this.#ranges).to, this.#interval);
    this.#draw();
  }

  /** @returns {Partial<Link>} */
  #linkFields() {
    const { height, time } = this.#moment;
    return {
      block: String(height ?? ""),
      time: height === undefined ? String(time ?? "") : "",
      interval: this.#interval === "1m" ? "" : this.#interval,
      level: this.#picked ? `${this.#picked.side}${this.#picked.px}` : "",
    };
  }

  #updateLink() {
    clearTimeout(this.#linkTimer);
    if (!this.#visit.signal.aborted) this.#linkTimer = setTimeout(() => amendLink(this.#linkFields()), LINK_DELAY_MS);
  }

  #draw() {
    if (this.#visit.signal.aborted) return;
    const { height, time, market, problem = this.#rangesProblem ?? this.#linkProblem } = this.#moment;
    const isShown = height !== undefined && !this.#moment.problem;
    const health = { label: isShown ? "Past" : problem ? "No data" : "Loading", isTrusted: isShown, problem };
    drawHeader(health, { mid: midPrice(market.book), height, timing: ["Time (UTC)", time ? dateTime(time) : "–"] });
    marketPanels.draw({ ...market, picked: isShown ? this.#picked : undefined });
    candleChart.draw(this.#charts.chart, time);
    this.#timeline.draw(this.#ranges, this.#moment);
    for (const choice of byId("intervals").children) choice.ariaPressed = String(choice.textContent === this.#interval);
  }
}

/**
 * @param {Link} link
 * @returns {When | undefined}
 */
function whenIn({ block, time }) {
  const isNumber = (/** @type {string} */ text) => /^\d{1,15}$/.test(text);
  if (isNumber(block)) return { by: "height", value: Number(block) };
  // With no zone, a browser would take it for local time.
  const value = isNumber(time) ? Number(time) : /^\d{4}-.*Z$/.test(time) ? Date.parse(time) : NaN;
  return value >= 0 ? { by: "time", value } : undefined;
}

/** @param {Link} link */
function placeIn({ level }) {
  const [, side, px] = /^([AB])(\d+(?:\.\d+)?)$/.exec(level) ?? [];
  return side && px ? { side, px } : undefined;
}

/**
 * A relay passes the question on, and its upstream does not know it.
 * @param {Refusal} refusal
 */
function aboutArchive(refusal) {
  const isUnknown = refusal.status === 400 || refusal.status === 422;
  return isUnknown ? new Refusal("the past needs an archive: start the gateway with --archive") : refusal;
}
