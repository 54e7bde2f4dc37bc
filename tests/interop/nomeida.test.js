import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { describe, test } from "node:test";

import { HTTP_URL, PATIENCE, PRIVATE_KEY, USER, WS_URL, inbox, methodsOf } from "./demo.js";

// Before Node 23, only its CommonJS build finds a WebSocket.
const { BASE_URLS, Hyperliquid, WSS_URLS } = createRequire(import.meta.url)("hyperliquid");
BASE_URLS.PRODUCTION = HTTP_URL;
WSS_URLS.PRODUCTION = WS_URL;
const sdk = new Hyperliquid({ privateKey: PRIVATE_KEY });
await sdk.connect();
// Or every early message would load the coins again, behind the SDK's own rate limit.
await sdk.symbolConversion.initialize();
const COIN = "BTC-PERP";

// For each method, its arguments and what only a message with real content has.
const METHODS = {
  ActiveAssetCtx: [[COIN], (data) => data.ctx.markPx],
  ActiveSpotAssetCtx: [["HYPE-SPOT"], (data) => data.ctx.markPx],
  AllMids: [[], (data) => data[COIN]],
  Bbo: [[COIN], (data) => data.bbo.every(Boolean)],
  Candle: [[COIN, "1m"], (data) => data.n],
  L2Book: [[COIN], (data) => data.levels.every((side) => side.length)],
  Notification: [[USER], (data) => data.notification],
  OrderUpdates: [[USER], (data) => data[0].order.oid],
  Trades: [[COIN], (data) => data[0].px],
  UserActiveAssetData: [[USER, "BTC"], (data) => data.leverage],
  UserEvents: [[USER], (data) => data.fills?.length],
  UserFills: [[USER], (data) => data.fills.length],
  UserFundings: [[USER], (data) => data.fundings.length],
  UserNonFundingLedgerUpdates: [[USER], (data) => data.nonFundingLedgerUpdates.length],
  UserTwapHistory: [[USER], (data) => data.history.length],
  UserTwapSliceFills: [[USER], (data) => data.twapSliceFills.length],
  WebData2: [[USER], (data) => data.clearinghouseState],
};

describe("every subscription gets data", { concurrency: true }, () => {
  for (const method of methodsOf(sdk.subscriptions.constructor).filter((name) => name.startsWith("subscribeTo"))) {
    test(method, PATIENCE, async () => {
      const [[parameters, hasContent], { listener, find }] = [METHODS[method.replace("subscribeTo", "")], inbox()];
      if (method === "subscribeToUserEvents") {
        // The SDK waits for a channel `userEvents`, and Hyperliquid's name for it is `user`.
        sdk.ws.on("message", (message) => message.channel === "user" && listener(message.data));
      }
      await sdk.subscriptions[method](...parameters, listener);
      await find(hasContent);
    });
  }
});

test("an order is placed and cancelled", PATIENCE, async () => {
  const order = { coin: COIN, is_buy: true, sz: 0.001, limit_px: 70000, order_type: { limit: { tif: "Gtc" } } };
  const placed = await sdk.exchange.placeOrder({ ...order, reduce_only: false });
  const cancelled = await sdk.exchange.cancelOrder({ coin: COIN, o: placed.response.data.statuses[0].resting.oid });
  assert.deepEqual(cancelled.response.data.statuses, ["success"]);
});
