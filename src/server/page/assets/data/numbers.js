// Prices and sizes stay exact, as integers. Floats only place things on the screen.

const PLACES = 12;

/** @param {string} decimal */
export function exact(decimal) {
  const [whole, fraction = ""] = decimal.split(".");
  return BigInt(whole + fraction.padEnd(PLACES, "0").slice(0, PLACES));
}

/**
 * The decimal places that a column of these needs.
 * @param {bigint[]} values
 */
export function places(values) {
  const needed = (/** @type {bigint} */ value) => String(value).padStart(PLACES, "0").slice(-PLACES).replace(/0+$/, "");
  return values.reduce((most, value) => Math.max(most, needed(value).length), 0);
}

/** @param {bigint} value */
export function format(value, decimals = places([value])) {
  const digits = String(value < 0n ? -value : value).padStart(PLACES + 1, "0");
  const whole = (value < 0n ? "-" : "") + digits.slice(0, -PLACES).replace(/\B(?=(\d{3})+$)/g, ",");
  return decimals > 0 ? `${whole}.${digits.slice(-PLACES).slice(0, decimals)}` : whole;
}

/**
 * An amount of money, rounded half away from zero.
 * @param {bigint} value
 */
export function money(value) {
  const cent = exact("0.01");
  const half = (value < 0n ? -cent : cent) / 2n;
  return format(((value + half) / cent) * cent, 2);
}

/**
 * Formats decimals with the places that all of these need, so that they line up.
 * @param {string[]} decimals
 */
export function column(decimals) {
  const needed = places(decimals.map(exact));
  return (/** @type {string} */ decimal) => format(exact(decimal), needed);
}

/**
 * @param {bigint} part
 * @param {bigint} whole
 */
export function percent(part, whole) {
  return whole > 0n ? (100 * Number(part)) / Number(whole) : 0;
}

/** @param {bigint[]} values */
export function sum(values) {
  return values.reduce((total, value) => total + value, 0n);
}

/**
 * @param {bigint} a
 * @param {bigint} b
 */
export function ascending(a, b) {
  return Number(a - b);
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1_000) return `${Math.max(0, Math.floor(ms))} ms`;
  if (ms < 120_000) return `${Math.floor(ms / 1_000)} s`;
  if (ms < 7_200_000) return `${Math.floor(ms / 60_000)} m`;
  return ms < 172_800_000 ? `${Math.floor(ms / 3_600_000)} h` : `${Math.floor(ms / 86_400_000)} d`;
}

/**
 * As `2030-01-31 12:00:00.000`. Every time on the page is in UTC.
 * @param {number} ms
 */
export function dateTime(ms) {
  return new Date(ms).toJSON()?.slice(0, -1).replace("T", " ") ?? "–";
}

/** @param {number} ms */
export function clock(ms) {
  return dateTime(ms).slice(11, 19);
}

/** @param {number} whole */
export function count(whole) {
  return whole.toLocaleString("en-US");
}

/** @param {number} amount */
export function bytes(amount) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, amount)) / 3));
  return `${Number((amount / 1_000 ** power).toFixed(1))} ${units[power]}`;
}
