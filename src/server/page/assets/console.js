// Sends any request on a connection of its own, and shows the frames as they are, newest first.

import { byId, element, oncePerPaint } from "./dom.js";
import { openSocket, subscribe } from "./gateway.js";
import { clock } from "./numbers.js";

const MAX_FRAMES = 200;
/** An l4Book snapshot can be many megabytes. */
const MAX_CHARACTERS = 20_000;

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
  /** @type {HTMLElement[]} */
  #undrawn = [];
  #frames = byId("frames");
  #pause = byId("pause");

  /** @param {{ key: string, coin: string }} choice What the page has now. */
  constructor(choice) {
    const request = byId("request", HTMLInputElement);
    for (const [name, preset] of Object.entries(PRESETS)) {
      const button = byId("presets").appendChild(element("button", "", name));
      button.addEventListener("click", () => (request.value = preset(choice.coin)));
      request.value ||= preset(choice.coin);
    }
    byId("console-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#pause.ariaPressed = "false";
      this.#send(choice.key, request.value);
    });
    this.#pause.addEventListener("click", () => (this.#pause.ariaPressed = String(this.#pause.ariaPressed !== "true")));
    byId("reset").addEventListener("click", () => this.reset());
  }

  reset() {
    if (this.#socket) this.#socket.onclose = null;
    this.#socket?.close();
    this.#socket = undefined;
    this.#undrawn = [];
    this.#frames.replaceChildren();
  }

  /**
   * @param {string} key
   * @param {string} text
   */
  #send(key, text) {
    const socket = (this.#socket ??= this.#connect(key));
    const send = () => {
      socket.send(text);
      this.#show("sent", text);
    };
    if (socket.readyState === WebSocket.OPEN) send();
    else socket.addEventListener("open", send);
  }

  /** @param {string} key */
  #connect(key) {
    const socket = openSocket(key);
    socket.onmessage = ({ data }) => {
      if (this.#pause.ariaPressed !== "true") this.#show("received", data);
    };
    socket.onclose = ({ code, reason }) => {
      this.#socket = undefined;
      this.#show("note", `Closed with ${code} ${reason}`);
    };
    return socket;
  }

  /**
   * @param {"sent" | "received" | "note"} kind
   * @param {string} text
   */
  #show(kind, text) {
    const rest = text.length > MAX_CHARACTERS ? `… and ${text.length - MAX_CHARACTERS} more characters` : "";
    const frame = element("p", kind, element("time", "", clock(Date.now())), text.slice(0, MAX_CHARACTERS) + rest);
    frame.addEventListener("click", () => getSelection()?.isCollapsed && frame.classList.toggle("open"));
    this.#undrawn = [frame, ...this.#undrawn.slice(0, MAX_FRAMES)];
    this.#draw();
  }

  #draw = oncePerPaint(() => {
    this.#frames.prepend(...this.#undrawn.splice(0));
    while (this.#frames.childElementCount > MAX_FRAMES) this.#frames.lastElementChild?.remove();
  });
}
