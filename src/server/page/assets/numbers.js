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
 * @param {bigint} part
 * @param {bigint} whole
 */
export function percent(part, whole) {
  return whole > 0n ? (100 * Number(part)) / Number(whole) : 0;
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1_000) return `${Math.max(0, ms)} ms`;
  if (ms < 120_000) return `${Math.floor(ms / 1_000)} s`;
  if (ms < 7_200_000) return `${Math.floor(ms / 60_000)} m`;
  return ms < 172_800_000 ? `${Math.floor(ms / 3_600_000)} h` : `${Math.floor(ms / 86_400_000)} d`;
}

/** @param {number} ms */
export function clock(ms) {
  return new Date(ms).toTimeString().slice(0, 8);
}
