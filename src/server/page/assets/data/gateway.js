// The gateway's public API. Addresses are relative, so the page also works under a proxy's prefix.

import { request } from "./http.js";
import { Refusal } from "./refusal.js";

/**
 * @import { SecretDialog } from "../widgets/secret.js"
 * @typedef {{ from: number, to: number }} Period
 */

export class Gateway {
  #key;

  /** @param {SecretDialog} key It opens when the gateway does not accept it. */
  constructor(key) {
    this.#key = key;
  }

  openSocket() {
    const url = new URL(this.#url("ws"), location.href);
    url.protocol = url.protocol.replace("http", "ws");
    return new WebSocket(url);
  }

  /**
   * A browser is not told why a socket was refused, but a plain request for one is.
   * That gets 400 if the socket would open.
   * @returns {Promise<Refusal | undefined>}
   */
  async whySocketIsRefused() {
    const refusal = await this.#request("ws").then(() => undefined, Refusal.from);
    return refusal?.status === 400 ? undefined : refusal;
  }

  /**
   * The answer, and the periods that a list of the past may lack.
   * @param {object} query
   * @returns {Promise<{ answer: any, missing: Period[] }>}
   */
  async info(query) {
    const { text, headers } = await this.#request("info", { method: "POST", body: JSON.stringify(query) });
    const periods = (headers.get("x-hypergate-missing") ?? "").matchAll(/(\d+)-(\d+)/g);
    const missing = Array.from(periods, ([, from, to]) => ({ from: Number(from), to: Number(to) }));
    return { answer: JSON.parse(text), missing };
  }

  /**
   * @param {string} path
   * @param {RequestInit} [options]
   */
  #request(path, options) {
    return this.#key.guard(request(this.#url(path), options));
  }

  /** @param {string} path */
  #url(path) {
    return `${path}?key=${encodeURIComponent(this.#key.value)}`;
  }
}

/** @param {object} subscription */
export function subscribe(subscription) {
  return JSON.stringify({ method: "subscribe", subscription });
}
