// One wallet as it is now. Until one is chosen, it offers those that have just traded.

import { Connection } from "../data/connection.js";
import { duration } from "../data/numbers.js";
import { Places } from "../data/places.js";
import { Refusal } from "../data/refusal.js";
import { linkWith } from "../link.js";
import { MAX_ROWS, drawFills, drawOrders, drawPositions, lacksPositions } from "../panels/account.js";
import { drawHeader } from "../panels/header.js";
import { addressLink, copyButton } from "../widgets/copy.js";
import { byId, oncePerPaint } from "../widgets/dom.js";
import { sentence } from "../widgets/notice.js";

/**
 * @import { Visit } from "../main.js"
 * @import { DexState, Fill, Order } from "../panels/account.js"
 */

const MAX_SUGGESTIONS = 6;
const RETRY_MS = 3_000;
/** The fields of each subscription, beside the user. */
const FEEDS = { allDexsClearinghouseState: {}, openOrders: { dex: "ALL_DEXS" }, userFills: {} };

export class WalletView {
  /** @type {DexState[] | undefined} */
  #states;
  /** @type {Order[] | undefined} */
  #orders;
  /** Newest first. @type {Fill[] | undefined} */
  #fills;
  /** @type {Refusal | undefined} */
  #gap;
  /** @type {Set<string>} */
  #suggested = new Set();
  #redraw = oncePerPaint(() => this.#draw());
  #retry = 0;
  #user;
  #visit;
  #connection;
  #places;

  /** @param {Visit} visit */
  constructor(visit) {
    const { link, signal } = visit;
    this.#visit = visit;
    this.#user = /^0x[\da-f]{40}$/i.test(link.user) ? link.user.toLowerCase() : undefined;
    this.#connection = new Connection(visit, {
      onReady: () => this.#subscribe(),
      onMessage: (channel, data) => this.#take(channel, data),
      onChange: this.#redraw,
    });
    this.#places = new Places(this.#connection);

    const input = byId("user", HTMLInputElement);
    const open = (/** @type {Event} */ event) => {
      event.preventDefault();
      location.hash = linkWith({ user: input.value.trim() });
    };
    input.value = link.user;
    byId("user-form").addEventListener("submit", open, { signal });
    byId("user-copy").replaceChildren(...(this.#user ? [copyButton("the address", () => link.user)] : []));
    byId("suggestions").replaceChildren();
    signal.addEventListener("abort", () => clearTimeout(this.#retry));
    this.#draw();
  }

  #subscribe() {
    const user = this.#user;
    if (!user) return this.#connection.subscribe({ type: "trades", coin: this.#visit.link.coin });
    this.#states = this.#orders = this.#fills = this.#gap = undefined;
    this.#places = new Places(this.#connection);
    for (const [type, fields] of Object.entries(FEEDS)) this.#connection.subscribe({ type, user, ...fields });
  }

  /** The node may have failed only for a moment. */
  #subscribeAgain() {
    for (const [type, fields] of Object.entries(FEEDS)) {
      if (this.#connection.refusals.delete(type)) this.#connection.subscribe({ type, user: this.#user, ...fields });
    }
  }

  /**
   * @param {string} channel
   * @param {any} data
   */
  #take(channel, data) {
    if (channel === "allDexsClearinghouseState") {
      this.#states = Object.values(Object.fromEntries(data.clearinghouseStates));
    } else if (channel === "openOrders") {
      this.#takeOrders(data.orders);
    } else if (channel === "l4Book") {
      this.#places.take(data);
    } else if (channel === "userFills") {
      const earlier = data.isSnapshot ? [] : (this.#fills ?? []);
      this.#fills = [...data.fills.toReversed(), ...earlier].slice(0, MAX_ROWS);
    } else if (channel === "feedGap" && ["fills", "userFills"].includes(data.stream)) {
      this.#gap = new Refusal("the feed had a gap, so some fills may be missing");
    } else if (channel === "trades") {
      this.#suggest(data);
    } else if (channel === "error" && /the node/.test(data)) {
      clearTimeout(this.#retry);
      this.#retry = setTimeout(() => this.#subscribeAgain(), RETRY_MS);
    }
  }

  /**
   * A stop does not rest in a queue until it triggers.
   * @param {(Order & { isTrigger?: boolean })[]} orders
   */
  #takeOrders(orders) {
    const resting = orders.filter(({ isTrigger }) => !isTrigger);
    this.#orders = resting.sort((a, b) => a.coin.localeCompare(b.coin) || a.oid - b.oid);
    this.#places.follow(resting.slice(0, MAX_ROWS));
  }

  /** @param {{ users: string[] }[]} trades */
  #suggest(trades) {
    for (const user of trades.flatMap(({ users }) => users)) {
      if (this.#suggested.size >= MAX_SUGGESTIONS || this.#suggested.has(user)) continue;
      this.#suggested.add(user);
      byId("suggestions").append(addressLink(user, linkWith({ user })));
    }
  }

  /**
   * @param {string} type The subscription that a table shows.
   * @param {unknown[] | undefined} items
   * @param {string} none
   */
  #whyEmpty(type, items, none) {
    if (!this.#user) return "Enter an address, or pick one.";
    return sentence(this.#connection.refusals.get(type)?.message ?? (items ? none : "Nothing has come yet"));
  }

  #draw() {
    if (this.#visit.signal.aborted) return;
    const { status, silence, refusals } = this.#connection;
    const health = this.#connection.health();
    const isMistyped = !this.#user && this.#visit.link.user;
    const mistake = isMistyped ? new Refusal("that is no address: one has 0x and 40 hex digits") : undefined;
    const cut = lacksPositions(this.#states) ? new Refusal("this key shows only some of the wallet's coins") : undefined;
    const problem = mistake ?? health.problem ?? this.#gap ?? refusals.get("l4Book") ?? cut;
    const lag = status?.time ? duration(status.sent_time - status.time + silence) : "–";
    drawHeader({ ...health, problem }, { height: status?.block_height, timing: ["Lag", lag] });

    const now = status?.time ?? status?.sent_time ?? 0;
    const aheadOf = (/** @type {Order} */ order) =>
      status?.stale.includes(order.coin) ? undefined : this.#places.aheadOf(order);
    const none = cut ? "No positions in this key's coins" : "No positions";
    drawPositions(this.#states, this.#whyEmpty("allDexsClearinghouseState", this.#states, none));
    drawOrders(this.#orders ?? [], aheadOf, now, this.#whyEmpty("openOrders", this.#orders, "No resting orders"));
    drawFills(this.#fills ?? [], this.#whyEmpty("userFills", this.#fills, "No fills"));
  }
}
