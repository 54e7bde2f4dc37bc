import assert from "node:assert/strict";
import { describe, test } from "node:test";

import ccxt from "ccxt";

import { HTTP_URL, PATIENCE, PRIVATE_KEY, USER, WS_URL, inbox } from "./demo.js";

const exchange = new ccxt.pro.hyperliquid({ privateKey: PRIVATE_KEY, walletAddress: USER });
exchange.urls.api = { public: HTTP_URL, private: HTTP_URL, ws: { public: WS_URL } };
await exchange.loadHttpProxyAgent();
await exchange.loadMarkets();
const SYMBOL = "BTC/USDC:USDC";

// For each method, its arguments and what only a result with real content has.
const METHODS = {
  watchBalance: [[], (balance) => balance.total?.USDC],
  watchMyLiquidations: [[SYMBOL], (liquidations) => liquidations[0]?.price],
  watchMyLiquidationsForSymbols: [[[]], (liquidations) => liquidations[0]?.price],
  watchMyTrades: [[], (trades) => trades[0]?.price],
  watchOHLCV: [[SYMBOL], (candles) => candles[0]?.[4]],
  watchOrderBook: [[SYMBOL], (book) => book.bids[0][0] < book.asks[0][0]],
  watchOrders: [[], (orders) => orders[0]?.id],
  watchPositions: [[], (positions) => positions[0]?.contracts],
  watchTicker: [[SYMBOL], (ticker) => ticker.last],
  watchTickers: [[], (tickers) => tickers[SYMBOL]?.last],
  watchTrades: [[SYMBOL], (trades) => trades[0]?.price],
};

describe("every watch method gets data", { concurrency: true }, () => {
  for (const method of Object.keys(exchange.has).filter((name) => name.startsWith("watch") && exchange.has[name])) {
    test(method, PATIENCE, async () => {
      const [parameters, hasContent] = METHODS[method];
      while (!hasContent(await exchange[method](...parameters)));
    });
  }
});

test("a book can be left and watched again", PATIENCE, async () => {
  await exchange.unWatchOrderBook(SYMBOL);
  assert.ok((await exchange.watchOrderBook(SYMBOL)).bids.length);
});

for (const suffix of ["", "Ws"]) {
  test(`createOrder${suffix} and cancelOrder${suffix} show in watchOrders`, PATIENCE, async (t) => {
    const { listener, find } = inbox();
    (async () => {
      while (!t.signal.aborted) (await exchange.watchOrders()).forEach((order) => listener({ ...order }));
    })();
    const { id } = await exchange[`createOrder${suffix}`](SYMBOL, "limit", "buy", 0.001, 70000);
    await exchange[`cancelOrder${suffix}`](id, SYMBOL);
    await find((order) => order.id === id && order.status === "canceled");
  });
}
