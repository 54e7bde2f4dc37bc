// Opens the view that the link names, anew for each link and key.

import { Gateway } from "./data/gateway.js";
import { amendLink, keyInLink, linkToView, linkWith, readLink } from "./link.js";
import { Console } from "./panels/console.js";
import { Search } from "./panels/search.js";
import { LiveView } from "./views/live.js";
import { PastView } from "./views/past.js";
import { WalletView } from "./views/wallet.js";
import { SecretDialog } from "./widgets/secret.js";

/**
 * What a view is given. It stops all that it does when `signal` aborts.
 * @typedef {{ link: import("./link.js").Link, gateway: Gateway, signal: AbortSignal }} Visit
 */

const VIEWS = { live: LiveView, past: PastView, wallet: WalletView };

const key = new SecretDialog("key", changeKey);
const gateway = new Gateway(key);
const rawConsole = new Console(gateway);
const search = new Search(gateway, (coin) => (location.hash = linkWith({ coin, level: "" })));
let visit = new AbortController();

function changeKey() {
  rawConsole.reset();
  open();
}

function open() {
  visit.abort();
  visit = new AbortController();
  const linkedKey = keyInLink();
  if (linkedKey !== null && linkedKey !== key.value) {
    key.value = linkedKey;
    rawConsole.reset();
  }
  amendLink({});

  const link = readLink();
  const name = link.view === "past" || link.view === "wallet" ? link.view : "live";
  document.body.dataset.view = name;
  document.title = `${name === "wallet" ? "Wallet" : link.coin} · hypergate`;
  for (const tab of document.querySelectorAll("a[data-tab]")) {
    const view = tab.getAttribute("data-tab") ?? "";
    tab.setAttribute("href", linkToView(view));
    tab.ariaCurrent = view === name ? "page" : null;
  }
  search.show(link.coin);
  rawConsole.offer(link.coin);
  new VIEWS[name]({ link, gateway, signal: visit.signal });
}

addEventListener("hashchange", open);
open();
