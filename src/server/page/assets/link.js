// All that the page shows is named in its address's fragment, which a browser sends to no server.

/**
 * An empty string is a field that is not set.
 * @typedef {Record<"view" | "coin" | "user" | "block" | "time" | "interval" | "level", string>} Link
 */

function fields() {
  return new URLSearchParams(location.hash.slice(1));
}

/** @returns {Link} */
export function readLink() {
  const get = (/** @type {keyof Link} */ name) => fields().get(name) ?? "";
  return {
    view: get("view"),
    coin: get("coin") || "BTC",
    user: get("user"),
    block: get("block"),
    time: get("time"),
    interval: get("interval"),
    level: get("level"),
  };
}

/** The key that a link came with. No link that the page makes has one. */
export function keyInLink() {
  return fields().get("key");
}

/**
 * The present link, with these changes.
 * @param {Partial<Link>} changes
 */
export function linkWith(changes) {
  const set = Object.entries({ ...readLink(), ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(set)}`;
}

/**
 * Notes in the address what the view shows already.
 * @param {Partial<Link>} changes
 */
export function amendLink(changes) {
  history.replaceState(null, "", linkWith(changes));
}

/**
 * A view as it starts, with the same coin and wallet.
 * @param {string} view
 * @param {Partial<Link>} [changes]
 */
export function linkToView(view, changes) {
  return linkWith({ view: view === "live" ? "" : view, block: "", time: "", interval: "", level: "", ...changes });
}
