// Chooses and loads the candles around the moment that the past view shows.

import { extent, gaps } from "../data/archive.js";
import { Refusal } from "../data/refusal.js";
import { EMPTY_CHART, candleChart } from "../panels/candles.js";
import { sentence } from "../widgets/notice.js";

/**
 * @import { Range } from "../data/archive.js"
 * @import { Period } from "../data/gateway.js"
 * @import { Past } from "../data/past.js"
 */

const MINUTE = 60_000;
export const INTERVALS = new Map([
  ["1m", MINUTE],
  ["5m", 5 * MINUTE],
  ["15m", 15 * MINUTE],
  ["1h", 60 * MINUTE],
  ["4h", 240 * MINUTE],
  ["1d", 1_440 * MINUTE],
]);
const MIN_CANDLES = 8;

export class ChartLoader {
  chart = EMPTY_CHART;
  /** What `chart` was loaded for. */
  #loaded = { interval: "", end: 0 };
  #past;

  /** @param {Past} past */
  constructor(past) {
    this.#past = past;
  }

  /**
   * The chart stays where it is for as long as the time is on it.
   * @param {Range[]} ranges
   * @param {number} time
   * @param {string} interval
   */
  async show(ranges, time, interval) {
    const shown = this.chart.period;
    const stays = interval === this.#loaded.interval && shown.from <= time && time < shown.to;
    const period = stays ? shown : periodAround(time, extent(ranges), INTERVALS.get(interval) ?? MINUTE);
    const end = Math.min(period.to, extent(ranges).to);
    if (stays && end === this.#loaded.end) return;

    const start = extent(ranges).from;
    const unrecorded = [{ from: 0, to: start }, ...gaps(ranges)];
    try {
      // An upstream has earlier candles, but no book could be shown for them.
      const recorded = { from: Math.max(period.from, start), to: period.to };
      const { candles, missing } = await this.#past.candles(interval, recorded);
      this.chart = { period, candles, gaps: [...unrecorded, ...missing.filter(({ to }) => to > start)] };
      this.#loaded = { interval, end };
    } catch (thrown) {
      this.chart = { period, candles: [], gaps: unrecorded, note: sentence(Refusal.from(thrown).message) };
      this.#loaded = { interval: "", end };
    }
  }
}

/**
 * Whole candles: as many as fit, or as the archive has.
 * @param {number} time
 * @param {Period} archive
 * @param {number} length
 * @returns {Period}
 */
function periodAround(time, archive, length) {
  const index = (/** @type {number} */ at) => Math.floor(at / length);
  // One spare candle on either side shows where the archive ends.
  const [earliest, latest] = [index(archive.from) - 1, index(Math.max(archive.to, time)) + 2];
  const candles = Math.max(MIN_CANDLES, Math.min(candleChart.capacity, latest - earliest));
  const centred = index(time) + Math.ceil(candles / 2);
  const end = Math.min(Math.max(centred, earliest + candles), latest);
  return { from: (end - candles) * length, to: end * length };
}
