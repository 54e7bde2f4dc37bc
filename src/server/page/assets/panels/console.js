// Sends any request, on a connection of its own.

import { subscribe } from "../data/gateway.js";
import { button, byId } from "../widgets/dom.js";
import { sentence } from "../widgets/notice.js";
import { Frames } from "./frames.js";

/** @import { Gateway } from "../data/gateway.js" */

/** @type {Record<string, (coin: string) => string>} */
const PRESETS = {
  bbo: (coin) => subscribe({ type: "bbo", coin }),
  l2Book: (coin) => subscribe({ type: "l2Book", coin }),
  l4Book: (coin) => subscribe({ type: "l4Book", coin }),
  trades: (coin) => subscribe({ type: "trades", coin }),
  candle: (coin) => subscribe({ type: "candle", coin, interval: "1m" }),
  allMids: () => subscribe({ type: "allMids" }),
  post: () => JSON.stringify({ method: "post", id: 1, request: { type: "info", payload: { type: "meta" } } }),
};

export class Console {
  /** @type {WebSocket | undefined} */
  #socket;
  #frames = new Frames();
  #request = byId("request", HTMLInputElement);
  #gateway;

  /** @param {Gateway} gateway */
  constructor(gateway) {
    this.#gateway = gateway;
    byId("console-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#frames.isPaused = false;
      this.#send(this.#request.value);
    });
    byId("reset").addEventListener("click", () => this.reset());
  }

  /**
   * Offers requests about this coin.
   * @param {string} coin
   */
  offer(coin) {
    const presets = Object.entries(PRESETS);
    const choices = presets.map(([name, preset]) => button(name, () => (this.#request.value = preset(coin))));
    byId("presets").replaceChildren(...choices);
    // An input shows its default until it is edited.
    this.#request.defaultValue = subscribe({ type: "bbo", coin });
  }

  reset() {
    if (this.#socket) this.#socket.onclose = null;
    this.#socket?.close();
    this.#socket = undefined;
    this.#frames.clear();
  }

  /** @param {string} text */
  #send(text) {
    const socket = (this.#socket ??= this.#connect());
    const send = () => {
      socket.send(text);
      this.#frames.add("sent", text);
    };
    if (socket.readyState === WebSocket.OPEN) send();
    else socket.addEventListener("open", send);
  }

  #connect() {
    const socket = this.#gateway.openSocket();
    socket.onmessage = ({ data }) => this.#frames.add("received", data);
    socket.onclose = async ({ code, reason }) => {
      this.#socket = undefined;
      const refusal = reason ? undefined : await this.#gateway.whySocketIsRefused();
      this.#frames.add(
        "note",
        refusal ? `${sentence(refusal.message)} ${refusal.advice}` : `Closed with ${code} ${reason}`,
      );
    };
    return socket;
  }
}
