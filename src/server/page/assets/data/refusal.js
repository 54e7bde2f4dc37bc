// Why the gateway did not serve the page, and what its user can do about that.

/** The first whose pattern is in the cause. @type {[RegExp, string][]} */
const ADVICE = [
  [/key has its limit of/, "Close another of its connections, or raise its max-connections. The page keeps trying."],
  [/server has its limit of/, "The operator can raise --max-connections. The page keeps trying."],
  [/quota/i, "Wait until then, or ask the operator for a larger quota."],
  [/unauthorized|expired|revoked/i, "Enter another key."],
  [/entitled/, "Pick something that the key has, or ask the operator for more."],
  [/slow reader|backlog|key's share/i, "Close other tabs that use this key, or pick a quieter market."],
  [/too many/i, "Wait a moment, and try again."],
  [/^(starting|recovering)|not ready|shutting down/i, "The page goes on when the gateway does."],
  [/books are lost|feed lost/i, "The gateway's log tells more, and so does hypergate doctor."],
  [/does not answer$/, "Check that it runs, and that this device can reach it. The page keeps trying."],
  [/has gone silent/, "Check this device's network, or load the page again."],
  [/socket does not open/, "Check that any proxy in front of the gateway passes WebSocket upgrades."],
  [/only an archive/, "Open the Past."],
  [/no such market/, "Search for another."],
];

export class Refusal extends Error {
  /**
   * @param {string} cause
   * @param {number} [status] Of HTTP.
   */
  constructor(cause, status) {
    super(cause);
    this.status = status;
  }

  /** @param {unknown} thrown Anything but a refusal is a bug, and is thrown on. */
  static from(thrown) {
    if (thrown instanceof Refusal) return thrown;
    throw thrown;
  }

  get advice() {
    return ADVICE.find(([pattern]) => pattern.test(this.message))?.[1] ?? "";
  }
}

/**
 * Reads a message of the `error` channel, which is `Invalid subscription S (CAUSE)` if it is about one.
 * @param {string} text
 */
export function readSocketError(text) {
  const [, subscription = "", cause] = /^Invalid subscription (\{.*?\})(?: \((.*)\))?$/s.exec(text) ?? [];
  const type = /"type":"(\w+)"/.exec(subscription)?.[1] ?? "";
  const unexplained = subscription.includes('"coin"') ? "it has no such market here" : "it is not offered here";
  return { type, refusal: new Refusal(type ? `${type} was refused: ${cause ?? unexplained}` : text) };
}
