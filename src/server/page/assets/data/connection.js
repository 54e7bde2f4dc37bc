// A view's socket. It is opened again whenever it ends, and knows whether its data can be trusted.

import { subscribe } from "./gateway.js";
import { duration } from "./numbers.js";
import { Refusal, readSocketError } from "./refusal.js";

/**
 * @import { Visit } from "../main.js"
 *
 * @typedef {object} FeedStatus
 * @property {"live" | "degraded" | "recovering" | "stalled"} state
 * @property {number | null} block_height
 * @property {number | null} time
 * @property {number} sent_time
 * @property {string[]} stale
 * @property {string | null} [reason]
 *
 * @typedef {object} Listener
 * @property {() => void} onReady Each new socket needs its subscriptions.
 * @property {(channel: string, data: any) => void} onMessage
 * @property {() => void} onChange
 *
 * @typedef {{ label: string, isTrusted: boolean, problem?: Refusal }} Health
 */

const RETRY_MS = 1_000;
const MAX_RETRY_MS = 5_000;
/** `feedStatus` comes each second. A dead link may give no other sign for minutes. */
const MAX_SILENCE_MS = 5_000;
const MAX_LAG_MS = 60_000;
const REPLAY_ENDED = "Replay ended";

export class Connection {
  /** The last one, which stays while the socket is down. @type {FeedStatus | undefined} */
  status;
  /**
   * What the gateway has refused on this socket, by the subscription's type. Any other error is under "".
   * @type {Map<string, Refusal>}
   */
  refusals = new Map();
  #statusAt = 0;
  #isReady = false;
  #failures = 0;
  #retry = 0;
  /** Why there is no socket. @type {Refusal | undefined} */
  #problem;
  #visit;
  #listener;
  #socket;

  /**
   * @param {Visit} visit
   * @param {Listener} listener
   */
  constructor(visit, listener) {
    this.#visit = visit;
    this.#listener = listener;
    this.#socket = this.#open();
    const ticks = setInterval(listener.onChange, 1_000);
    visit.signal.addEventListener("abort", () => {
      clearInterval(ticks);
      clearTimeout(this.#retry);
      this.#socket.close();
    });
  }

  /** A relay has no blocks. Its upstream may refuse the options that only hypergate knows. */
  get hasNode() {
    return typeof this.status?.block_height === "number";
  }

  /** For how long no status has come, or 0 while they come on time. */
  get silence() {
    const elapsed = Math.round(performance.now() - this.#statusAt);
    return this.#isReady && elapsed < MAX_SILENCE_MS ? 0 : elapsed;
  }

  /**
   * @param {string} [coin] The one whose book is shown.
   * @returns {Health}
   */
  health(coin = "") {
    if (!this.#isReady || !this.status) {
      if (!this.#problem) return { label: "Connecting", isTrusted: false };
      const hasAnswered = this.#problem.status !== undefined || this.#problem === this.refusals.get("feedStatus");
      return { label: hasAnswered ? "Refused" : "Offline", isTrusted: false, problem: this.#problem };
    }
    if (this.silence) return { label: "Silent", isTrusted: false, problem: new Refusal("the socket has gone silent") };
    const { state, stale, reason, time, sent_time: now } = this.status;
    const problem = reason ? new Refusal(`the feed is ${state}: ${reason}`) : undefined;
    if (stale.includes(coin)) return { label: "Stale", isTrusted: false, problem };
    if (state === "live" && time && now - time > MAX_LAG_MS) {
      const lag = new Refusal(`the blocks are ${duration(now - time)} old: this is a replay, or the node is behind`);
      return { label: "Behind", isTrusted: true, problem: lag };
    }
    const label = state.charAt(0).toUpperCase() + state.slice(1);
    return { label, isTrusted: state === "live" || state === "degraded", problem };
  }

  /** @param {object} subscription */
  subscribe(subscription) {
    if (this.#isReady) this.#socket.send(subscribe(subscription));
  }

  /** @param {object} subscription */
  unsubscribe(subscription) {
    if (this.#isReady) this.#socket.send(JSON.stringify({ method: "unsubscribe", subscription }));
  }

  #open() {
    const socket = this.#visit.gateway.openSocket();
    const { signal } = this.#visit;
    socket.addEventListener("open", () => socket.send(subscribe({ type: "feedStatus" })), { signal });
    socket.addEventListener("message", ({ data }) => this.#take(JSON.parse(data)), { signal });
    socket.addEventListener("close", ({ reason }) => void this.#recover(reason), { signal });
    return socket;
  }

  /** @param {{ channel: string, data: any }} message */
  #take({ channel, data }) {
    if (channel === "feedStatus") this.#takeStatus(data);
    if (channel === "error") {
      const { type, refusal } = readSocketError(String(data));
      this.refusals.set(type, refusal);
      if (!this.#isReady) this.#problem = refusal;
    }
    this.#listener.onMessage(channel, data);
    this.#listener.onChange();
  }

  /** @param {FeedStatus} status */
  #takeStatus(status) {
    this.status = status;
    this.#statusAt = performance.now();
    if (this.#isReady) return;
    this.#isReady = true;
    this.#failures = 0;
    this.#problem = undefined;
    this.refusals.clear();
    this.#listener.onReady();
  }

  /** @param {string} reason Of the close frame, if there was one. */
  async #recover(reason) {
    this.#isReady = false;
    this.#failures += 1;
    if (reason === REPLAY_ENDED) {
      this.#problem = new Refusal("the replay has ended");
      return this.#listener.onChange();
    }
    const refusal = reason ? new Refusal(`the gateway closed the connection: ${reason}`) : await this.#askWhy();
    if (this.#visit.signal.aborted) return;
    this.#problem = refusal;
    this.#listener.onChange();
    if (refusal?.status === 401) return;
    this.#retry = setTimeout(() => (this.#socket = this.#open()), Math.min(this.#failures * RETRY_MS, MAX_RETRY_MS));
  }

  /** A failure or two with no cause may be a place that has just come free. */
  async #askWhy() {
    const refusal = await this.#visit.gateway.whySocketIsRefused();
    if (refusal || this.#failures <= 2) return refusal;
    return new Refusal("the gateway answers, but its socket does not open");
  }
}
