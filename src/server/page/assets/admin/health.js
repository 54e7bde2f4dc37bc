// How the node, its disk and the archive are doing.

import { extent, gaps } from "../data/archive.js";
import { bytes, count, dateTime, duration } from "../data/numbers.js";
import { Refusal } from "../data/refusal.js";
import { byId, setText } from "../widgets/dom.js";
import { drawGaps } from "../widgets/gaps.js";
import { sentence } from "../widgets/notice.js";
import { Table } from "../widgets/table.js";

/**
 * @import { Range } from "../data/archive.js"
 * @import { Readiness } from "./api.js"
 */

const MAX_NAMED_COINS = 10;
const LOW_DISK_SHARE = 0.1;

const rangeTable = new Table("range-table", {
  "First block": "left",
  "Last block": "",
  Blocks: "",
  "From (UTC)": "muted wide",
  "To (UTC)": "muted wide",
});

/**
 * @param {string} id
 * @param {string} value
 * @param {string} detail
 * @param {boolean} isWarning
 */
function drawTile(id, value, detail, isWarning) {
  const tile = byId(id);
  const [figure, small] = tile.querySelectorAll("dd");
  if (figure) setText(figure, value);
  if (small) setText(small, detail);
  tile.classList.toggle("warning", isWarning);
}

/**
 * The streams for which a metric is above zero, each with its value.
 * @param {Map<string, number>} metrics
 * @param {string} metric
 */
function byStream(metrics, metric) {
  // The metrics come in no fixed order.
  return [...metrics].sort().flatMap(([sample, value]) => {
    const [, name, stream] = /^(\w+)\{stream="(\w+)"\}$/.exec(sample) ?? [];
    return name === metric && value > 0 ? [{ stream, value }] : [];
  });
}

/**
 * @param {Readiness} readiness
 * @param {Map<string, number>} metrics
 */
export function drawHealth({ reason, lag_ms: lag, stale = [], height }, metrics) {
  const stalled = byStream(metrics, "stream_stalled").map(({ stream }) => stream);
  const measure = height === undefined ? "There is no node" : "Behind the clock";
  const lagDetail = stalled.length ? `Stalled: ${stalled.join(", ")}` : measure;
  drawTile("lag", typeof lag === "number" ? duration(lag) : "–", lagDetail, reason !== null || stalled.length > 0);

  const named = stale.slice(0, MAX_NAMED_COINS).join(", ") + (stale.length > MAX_NAMED_COINS ? " and more" : "");
  const recoveries = `Recoveries: ${count(metrics.get("recoveries_total") ?? 0)}`;
  drawTile("stale", count(stale.length), named || recoveries, stale.length > 0);

  const lost = byStream(metrics, "gaps_total");
  const total = lost.reduce((total, { value }) => total + value, 0);
  const streams = lost.map(({ stream, value }) => `${stream} ${count(value)}`).join(", ");
  drawTile("gaps", count(total), streams || "Since the gateway started", total > 0);

  const [free, size] = [metrics.get("node_disk_free_bytes"), metrics.get("node_disk_size_bytes")];
  if (free === undefined || !size) drawTile("disk", "–", "It reads no node's files", false);
  else drawTile("disk", bytes(free), `Free of ${bytes(size)}`, free < LOW_DISK_SHARE * size);

  const [stored, failures] = [metrics.get("archive_bytes"), metrics.get("archive_failures_total") ?? 0];
  const writes = stored === undefined ? "There is none" : `Failed writes: ${count(failures)}`;
  drawTile("stored", stored === undefined ? "–" : bytes(stored), writes, failures > 0);

  const [queued, limit] = [metrics.get("queued_bytes") ?? 0, metrics.get("max_queued_bytes") ?? 0];
  drawTile("queued", bytes(queued), `Of ${bytes(limit)}`, queued > limit / 2);
}

/** @param {Range[] | Refusal} answer */
export function drawRanges(answer) {
  const ranges = answer instanceof Refusal ? [] : answer;
  const rows = ranges.flatMap(({ first, last }, index) => {
    const heights = [first.height, last.height, last.height - first.height + 1].map(count);
    const times = [first, last].map(({ time }) => dateTime(time).slice(0, 19));
    const range = { key: first.height, cells: [...heights, ...times] };
    const next = ranges[index + 1];
    if (!next) return [range];
    const missing = `No books for ${count(next.first.height - last.height - 1)} blocks`;
    return [range, { key: `after ${last.height}`, className: "gap", cells: [missing] }];
  });
  rangeTable.draw(
    rows.reverse(),
    answer instanceof Refusal ? sentence(answer.message) : "The archive has no books yet.",
  );
  byId("track").hidden = !ranges.length;
  drawGaps(byId("track"), gaps(ranges), extent(ranges));
}
