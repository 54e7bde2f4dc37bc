// The open connections, and closing one.

import { bytes, count, duration } from "../data/numbers.js";
import { button, byId, setText } from "../widgets/dom.js";
import { Table } from "../widgets/table.js";
import { confirmed } from "./confirm.js";

/**
 * @import { AdminApi } from "./api.js"
 *
 * @typedef {object} Connection
 * @property {number} id
 * @property {string} key
 * @property {string | null} peer
 * @property {number} subscription_count
 * @property {Record<string, unknown>[]} subscriptions
 * @property {number} lag_ms
 * @property {number} queued_bytes
 * @property {number} sent_bytes
 */

const MAX_ROWS = 200;
/** A connection that is this far behind is listed first. */
const SLOW_MS = 1_000;
const COLUMNS = {
  Key: "left strong",
  Peer: "muted",
  Lag: "",
  Queued: "",
  Sent: "",
  Subscriptions: "left muted wide",
  "": "",
};

export class Connections {
  #table = new Table("connection-table", COLUMNS);
  #api;
  #act;

  /**
   * @param {AdminApi} api
   * @param {(change: Promise<unknown>) => void} act
   */
  constructor(api, act) {
    this.#api = api;
    this.#act = act;
  }

  /**
   * @param {Connection[]} connections
   * @param {string} filter
   */
  draw(connections, filter) {
    const isSlow = (/** @type {Connection} */ connection) => connection.lag_ms >= SLOW_MS;
    const found = connections.filter(({ key }) => key.includes(filter));
    found.sort((a, b) => Number(isSlow(b)) - Number(isSlow(a)));
    const rows = found.slice(0, MAX_ROWS).map((connection) => {
      const { id, key, peer, lag_ms: lag, queued_bytes: queued, sent_bytes: sent } = connection;
      const figures = [duration(lag), bytes(queued), bytes(sent)];
      const close = () => button("Close", () => this.#close(connection));
      const cells = [key, peer ?? "–", ...figures, describe(connection), close];
      // Ids begin again when the gateway does.
      return { key: `${id} ${peer}`, className: isSlow(connection) ? "warning" : "", cells };
    });
    this.#table.draw(rows, "No connections.");
    const cut = found.length > MAX_ROWS ? `the first ${MAX_ROWS} of ` : "";
    setText(byId("connection-note"), `${cut}${count(found.length)} open`);
  }

  /** @param {Connection} connection */
  async #close({ id, key }) {
    if (!(await confirmed(`Close this connection of ${key}?`, "Its client may connect again.", "Close it"))) return;
    this.#act(this.#api.call("DELETE", `connections/${id}`));
  }
}

/** @param {Connection} connection */
function describe({ subscriptions, subscription_count: all }) {
  const named = subscriptions.map(({ type, coin, user }) => [type, coin, user].filter(Boolean).map(spell).join(" "));
  const rest = all > named.length ? [`${count(all - named.length)} more`] : [];
  return [...named, ...rest].join(", ") || "None";
}

/** @param {unknown} field A client can send anything. */
function spell(field) {
  return typeof field === "string" ? field : JSON.stringify(field);
}
