// The candle chart. Its own coordinates run from 0 to 100.

import { ascending, dateTime, exact, format, percent, places } from "../data/numbers.js";
import { across, byId, cells, oncePerPaint, setPath, setText } from "../widgets/dom.js";
import { drawGaps, position } from "../widgets/gaps.js";

/**
 * @import { Period } from "../data/gateway.js"
 * @typedef {{ t: number, T: number, o: string, h: string, l: string, c: string, v: string }} Candle
 * @typedef {{ period: Period, candles: Candle[], gaps: Period[], note?: string }} Chart
 */

/** Prices are drawn between these heights, which the outer grid lines mark. Volumes get what is below. */
const [TOP, BOTTOM] = [10, 70];
const VOLUME_HEIGHT = 20;
const PIXELS_PER_CANDLE = 12;
const MAX_BODY_PIXELS = 36;

/** @type {Chart} */
export const EMPTY_CHART = { period: { from: 0, to: 0 }, candles: [], gaps: [] };

class CandleChart {
  /** The view that is open sets this. @type {(time: number) => void} */
  onPick = () => {};
  #plot = byId("candle-plot");
  #chart = EMPTY_CHART;
  /** That of the block that is shown. @type {number | undefined} */
  #time;
  /** The time under the pointer. @type {number | undefined} */
  #pointer;
  #redraw = oncePerPaint(() => this.draw(this.#chart, this.#time));

  constructor() {
    this.#plot.addEventListener("click", (event) => this.onPick(this.#timeAt(event)));
    this.#plot.addEventListener("pointermove", (event) => this.#point(this.#timeAt(event)));
    this.#plot.addEventListener("pointerleave", () => this.#point(undefined));
  }

  /** How many candles fit. */
  get capacity() {
    return Math.floor(this.#plot.clientWidth / PIXELS_PER_CANDLE);
  }

  /**
   * @param {Chart} chart
   * @param {number | undefined} time
   */
  draw(chart, time) {
    if (chart !== this.#chart) this.#drawCandles(chart);
    this.#chart = chart;
    this.#time = time;
    const line = (/** @type {number | undefined} */ at) => (at ? `M${position(at, chart.period)} 0V100` : "");
    setPath("candle-cursor", line(this.#pointer));
    setPath("candle-moment", line(time));
    const read = this.#pointer ?? time ?? NaN;
    const candle = chart.candles.find(({ t, T }) => t <= read && read <= T);
    setText(byId("candle-reading"), chart.note ?? (candle ? describe(candle) : ""));
  }

  /** @param {Chart} chart */
  #drawCandles({ period, candles, gaps }) {
    const prices = candles.flatMap(({ h, l }) => [exact(h), exact(l)]).sort(ascending);
    const [low, high] = [prices[0] ?? 0n, prices.at(-1) ?? 0n];
    const most =
      candles
        .map(({ v }) => exact(v))
        .sort(ascending)
        .at(-1) ?? 0n;
    const y = (/** @type {string} */ px) => BOTTOM - ((BOTTOM - TOP) * percent(exact(px) - low, high - low)) / 100;

    for (const side of ["bid", "ask"]) {
      const paths = { wicks: "", bodies: "", volumes: "" };
      for (const { t, T, o, h, l, c, v } of candles.filter(({ o, c }) => exact(c) >= exact(o) === (side === "bid"))) {
        const [start, end] = [position(t, period), position(T, period)];
        const x = (start + end) / 2;
        const half = Math.min(0.3 * (end - start), (50 * MAX_BODY_PIXELS) / this.#plot.clientWidth);
        const bar = (/** @type {number} */ from, /** @type {number} */ to) =>
          `M${x - half} ${from}H${x + half}V${to}H${x - half}Z`;
        paths.wicks += `M${x} ${y(h)}V${y(l)}`;
        paths.bodies += bar(y(o), y(c));
        paths.volumes += bar(100, 100 - (VOLUME_HEIGHT * percent(exact(v), most)) / 100);
      }
      setPath(`${side}-candles`, paths.wicks + paths.bodies);
      setPath(`${side}-volumes`, paths.volumes);
    }

    const levels = candles.length ? [high, (high + low) / 2n, low] : [];
    const times = period.to ? [period.from, (period.from + period.to) / 2, period.to] : [];
    byId("candle-prices").replaceChildren(...cells(levels.map((price) => format(price, places(prices)))));
    byId("candle-times").replaceChildren(...cells(times.map((time) => dateTime(time).slice(5, 16))));
    drawGaps(byId("candle-gaps"), gaps, period);
  }

  /** @param {number | undefined} time */
  #point(time) {
    this.#pointer = time;
    this.#redraw();
  }

  /** @param {MouseEvent} event */
  #timeAt(event) {
    const { from, to } = this.#chart.period;
    return Math.round(from + ((to - from) * across(this.#plot, event)) / 100);
  }
}

/** @param {Candle} candle */
function describe({ o, h, l, c, v }) {
  const figures = Object.entries({ O: o, H: h, L: l, C: c, V: v });
  return figures.map(([name, value]) => `${name}\u00a0${format(exact(value))}`).join("  ");
}

export const candleChart = new CandleChart();
