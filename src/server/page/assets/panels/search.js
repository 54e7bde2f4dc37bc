// The search for a market. Only one that is listed can be picked, unless no list can be had or the view is of the past.

import { findMarkets, listMarkets } from "../data/markets.js";
import { count } from "../data/numbers.js";
import { byId, element } from "../widgets/dom.js";

/**
 * @import { Gateway } from "../data/gateway.js"
 * @import { Market } from "../data/markets.js"
 */

const MAX_OPTIONS = 100;
/** Outcome markets come and go all the time. */
const MAX_AGE_MS = 60_000;

export class Search {
  #input = byId("coin", HTMLInputElement);
  #coin = "";
  /** @type {Market[] | undefined} */
  #markets;
  #listing = Promise.resolve();
  #listedAt = -Infinity;
  /** @type {Market[]} */
  #options = [];
  #active = 0;
  #gateway;
  #onPick;

  /**
   * @param {Gateway} gateway
   * @param {(coin: string) => void} onPick
   */
  constructor(gateway, onPick) {
    this.#gateway = gateway;
    this.#onPick = onPick;
    this.#input.addEventListener("focus", () => this.#begin());
    this.#input.addEventListener("input", () => this.#find());
    this.#input.addEventListener("blur", () => this.show(this.#coin));
    this.#input.addEventListener("keydown", (event) => void this.#press(event));
    // The input keeps the focus, or the list would be gone before the click.
    byId("markets").addEventListener("mousedown", (event) => event.preventDefault());
  }

  /** @param {string} coin */
  show(coin) {
    this.#input.value = this.#coin = coin;
    this.#input.ariaExpanded = "false";
    byId("markets").hidden = true;
  }

  #begin() {
    this.#input.value = "";
    this.#find();
    if (performance.now() - this.#listedAt < MAX_AGE_MS && this.#markets?.length) return;
    this.#listedAt = performance.now();
    this.#listing = listMarkets(this.#gateway).then((markets) => {
      this.#markets = markets;
      if (document.activeElement === this.#input) this.#find();
    });
  }

  #find() {
    const typed = this.#input.value.trim();
    const found = findMarkets(this.#markets ?? [], typed);
    // A market of the past may be gone.
    const mayBeUnlisted = this.#markets?.length === 0 || (this.#markets && document.body.dataset.view === "past");
    if (mayBeUnlisted && typed && found[0]?.coin !== typed) found.push({ coin: typed, title: "", kind: "As typed" });
    this.#options = found.slice(0, MAX_OPTIONS);
    byId("options").replaceChildren(...this.#options.map((market, index) => this.#option(market, index)));
    byId("markets-note").textContent = this.#describe(found.length);
    byId("markets").hidden = false;
    this.#input.ariaExpanded = "true";
    this.#activate(0);
  }

  /** @param {number} found */
  #describe(found) {
    if (!this.#markets) return "Loading the markets…";
    if (!this.#markets.length) return "The gateway gives no list of markets. Type a coin's exact name.";
    if (!found) return "No market matches.";
    return found > MAX_OPTIONS ? `Type to narrow down ${count(found)} markets.` : "";
  }

  /**
   * @param {Market} market
   * @param {number} index
   */
  #option({ coin, title, kind }, index) {
    const option = element("li", "", element("b", "", coin), element("span", "", title), element("small", "", kind));
    option.addEventListener("click", () => this.#pick(index));
    return Object.assign(option, { id: `option-${index}`, role: "option" });
  }

  /** @param {number} index */
  #activate(index) {
    this.#active = Math.max(0, Math.min(index, this.#options.length - 1));
    const options = [...byId("options").children];
    options.forEach((option, at) => (option.ariaSelected = String(at === this.#active)));
    options[this.#active]?.scrollIntoView({ block: "nearest" });
    this.#input.setAttribute("aria-activedescendant", options[this.#active]?.id ?? "");
  }

  /** @param {KeyboardEvent} event */
  async #press(event) {
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      this.#activate(this.#active + (event.key === "ArrowDown" ? 1 : -1));
    } else if (event.key === "Escape") {
      this.#input.blur();
    } else if (event.key === "Enter") {
      if (!this.#markets) await this.#listing;
      this.#pick(this.#active);
    }
  }

  /** @param {number} index */
  #pick(index) {
    const market = this.#options[index];
    if (!market) return;
    this.#input.blur();
    this.#onPick(market.coin);
  }
}
