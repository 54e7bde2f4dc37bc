// Joins the panels to one connection, which is made anew for each coin and key.

import { Console } from "./console.js";
import { DepthChart } from "./depth.js";
import { byId, oncePerPaint } from "./dom.js";
import { listCoins, openSocket, readiness, subscribe } from "./gateway.js";
import { Ladder, midPrice, readBook } from "./ladder.js";
import { duration, format } from "./numbers.js";
import { Queues } from "./queue.js";
import { Trades } from "./trades.js";

const DEPTH_LEVELS = 40;
const RETRY_MS = 1_000;
const READINESS_INTERVAL_MS = 1_000;

/** One connection, and all that it has told. */
class Feed {
  book = readBook([]);
  queues = new Queues();
  trades = new Trades();
  error = "";
  #hasOrders = false;

  constructor() {
    this.socket = openSocket(choice.key);
    this.socket.onopen = () => {
      this.socket.send(subscribe({ type: "l2Book", coin: choice.coin, nLevels: DEPTH_LEVELS }));
      this.socket.send(subscribe({ type: "trades", coin: choice.coin }));
      if (picked) this.askForOrders();
      redraw();
    };
    this.socket.onmessage = ({ data }) => this.#take(data);
    this.socket.onclose = ({ reason }) => {
      this.error = reason && `The gateway closed the connection: ${reason}.`;
      retry = setTimeout(connect, RETRY_MS);
      redraw();
    };
  }

  get isOpen() {
    return this.socket.readyState === WebSocket.OPEN;
  }

  /** A busy coin's orders are megabytes, so they wait until a price is picked. */
  askForOrders() {
    if (this.#hasOrders || !this.isOpen) return;
    this.#hasOrders = true;
    this.socket.send(subscribe({ type: "l4Book", coin: choice.coin, rejections: false }));
  }

  close() {
    this.socket.onclose = null;
    this.socket.close();
  }

  /** @param {string} frame */
  #take(frame) {
    const { channel, data } = JSON.parse(frame);
    if (channel === "l2Book") this.book = readBook(data.levels);
    if (channel === "l4Book") this.queues.take(data);
    if (channel === "trades") this.trades.take(data);
    if (channel === "error") this.error ||= data;
    if (data?.block_height > (health.height ?? 0)) health.height = data.block_height;
    redraw();
  }
}

const choice = { key: sessionStorage.getItem("key") ?? "", coin: "BTC" };
/** @type {Feed | undefined} */
let feed;
/** @type {import("./ladder.js").Place | undefined} */
let picked;
/** @type {Awaited<ReturnType<typeof readiness>>} */
let health = {};
let retry = 0;
let attempts = 0;

const redraw = oncePerPaint(() => {
  const book = feed?.book ?? readBook([]);
  const mid = midPrice(book);
  ladder.draw(book, picked);
  depth.draw(book);
  (feed?.queues ?? new Queues()).draw(picked);
  (feed?.trades ?? new Trades()).draw();
  byId("mid").textContent = mid === undefined ? "–" : format(mid);
  byId("height").textContent = health.height?.toLocaleString("en-US") ?? "–";
  byId("lag").textContent = typeof health.lag_ms === "number" ? duration(health.lag_ms) : "–";

  const isLive = Boolean(feed?.isOpen && !health.reason);
  byId("status").textContent = isLive ? "Live" : feed?.isOpen ? "Not ready" : "Offline";
  byId("status").classList.toggle("live", isLive);
  document.body.classList.toggle("stale", !isLive);
  const notice = health.reason ? `The gateway is not ready: ${health.reason}.` : (feed?.error ?? "");
  if (byId("notice").textContent !== notice) byId("notice").textContent = notice;
  byId("notice").hidden = !notice;
});

readLink();
const depth = new DepthChart(redraw);
const rawConsole = new Console(choice);
const ladder = new Ladder((place) => {
  picked = place;
  feed?.askForOrders();
  redraw();
});

/** The key comes in the fragment, which a browser sends to no server. */
function readLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  choice.key = link.get("key") ?? choice.key;
  choice.coin = link.get("coin") || choice.coin;
}

/** Starts afresh with the chosen coin and key, and leaves only the coin in the address. */
function start() {
  feed?.close();
  feed = picked = undefined;
  sessionStorage.setItem("key", choice.key);
  history.replaceState(null, "", `#${new URLSearchParams({ coin: choice.coin })}`);
  document.title = `${choice.coin} · hypergate`;
  coinInput.value = coinInput.placeholder = choice.coin;
  void connect();
}

async function connect() {
  clearTimeout(retry);
  redraw();
  const attempt = ++attempts;
  const coins = await listCoins(choice.key);
  if (attempt !== attempts) return;
  if (coins === "unauthorized") return askForKey(choice.key ? "The gateway does not accept that key." : undefined);
  // Spot pairs, which are only numbers, go last.
  coins.sort((a, b) => Number(a.startsWith("@")) - Number(b.startsWith("@")) || a.localeCompare(b));
  byId("coins").replaceChildren(...coins.map((coin) => new Option(coin, coin)));
  feed = new Feed();
}

function askForKey(reason = "It stays in this tab, and is sent only to this gateway.") {
  byId("key-reason").textContent = reason;
  byId("key-dialog", HTMLDialogElement).showModal();
}

async function watchReadiness() {
  health = await readiness();
  redraw();
  setTimeout(watchReadiness, READINESS_INTERVAL_MS);
}

const coinInput = byId("coin", HTMLInputElement);
// A browser suggests only what matches the text, so the text goes while the list is open.
coinInput.addEventListener("focus", () => (coinInput.value = ""));
coinInput.addEventListener("blur", () => (coinInput.value = choice.coin));
coinInput.addEventListener("change", () => {
  const typed = coinInput.value.trim();
  const listed = [...byId("coins", HTMLDataListElement).options].map((option) => option.value);
  const similar = listed.find((coin) => coin.toLowerCase() === typed.toLowerCase());
  choice.coin = (listed.includes(typed) ? typed : (similar ?? typed)) || choice.coin;
  start();
  coinInput.blur();
});
byId("change-key").addEventListener("click", () => askForKey());
byId("key-form").addEventListener("submit", () => {
  choice.key = byId("key", HTMLInputElement).value.trim();
  byId("key-form", HTMLFormElement).reset();
  rawConsole.reset();
  start();
});
addEventListener("hashchange", () => {
  readLink();
  start();
});

start();
void watchReadiness();
