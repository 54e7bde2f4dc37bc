import assert from "node:assert/strict";
import { describe, test } from "node:test";

import * as hl from "@nktkas/hyperliquid";
import { SymbolConverter } from "@nktkas/hyperliquid/utils";
import { Wallet } from "ethers";

import { HTTP_URL, PATIENCE, PRIVATE_KEY, USER as user, WS_URL, inbox, methodsOf } from "./demo.js";
import { checker } from "./types.js";

const transports = {
  http: new hl.HttpTransport({ apiUrl: HTTP_URL }),
  ws: new hl.WebSocketTransport({ url: WS_URL }),
};
const client = new hl.SubscriptionClient({ transport: transports.ws });
const coin = "BTC";

/** Whether each of these keys has been in some message by now. */
function hasSeen(...keys) {
  const unseen = new Set(keys);
  return (data) => {
    Object.keys(data).forEach((key) => unseen.delete(key));
    return unseen.size === 0;
  };
}

// For each method, its parameters and what only a message with real content has.
const METHODS = {
  activeAssetCtx: [{ coin }, (data) => data.ctx.markPx],
  activeAssetData: [{ coin, user }, (data) => data.leverage],
  activeSpotAssetCtx: [{ coin: "@107" }, (data) => data.ctx.markPx],
  allDexsAssetCtxs: [null, (data) => data.ctxs.length],
  allDexsClearinghouseState: [{ user }, (data) => data.clearinghouseStates.length > 1],
  allMids: [{ dex: "xyz" }, (data) => data.mids["xyz:GOLD"]],
  assetCtxs: [{}, (data) => data.ctxs.length],
  bbo: [{ coin }, (data) => data.bbo.every(Boolean)],
  candle: [{ coin, interval: "1m" }, (data) => data.n],
  clearinghouseState: [{ user }, (data) => data.clearinghouseState.marginSummary],
  fastAssetCtxs: [null, (data) => data.BTC],
  l2Book: [{ coin, nSigFigs: 5, mantissa: 2 }, (data) => data.levels.every((side) => side.length)],
  notification: [{ user }, (data) => data.notification],
  openOrders: [{ user }, (data) => data.orders.length],
  orderUpdates: [{ user }, (data) => data[0].order.oid],
  outcomeMetaUpdates: [null, (data) => data.updates],
  spotAssetCtxs: [null, (data) => data.length],
  spotState: [{ user }, (data) => data.spotState.balances.length],
  trades: [{ coin }, (data) => data[0].px],
  twapStates: [{ user }, (data) => data.states.length],
  userEvents: [{ user }, hasSeen("fills", "funding", "twapHistory", "twapSliceFills")],
  userFills: [{ user }, (data) => data.fills.length],
  userFundings: [{ user }, (data) => data.fundings.length],
  userHistoricalOrders: [{ user }, (data) => data.orderHistory.length],
  userNonFundingLedgerUpdates: [{ user }, (data) => data.nonFundingLedgerUpdates.length],
  userTwapHistory: [{ user }, (data) => data.history.length],
  userTwapSliceFills: [{ user }, (data) => data.twapSliceFills.length],
  webData3: [{ user }, (data) => data.userState],
};

describe("every subscription gets data of its declared type, and ends", { concurrency: true }, () => {
  for (const method of methodsOf(hl.SubscriptionClient)) {
    test(method, PATIENCE, async () => {
      const [[parameters, hasContent], { listener, find, items }] = [METHODS[method], inbox()];
      const subscription = await client[method](...(parameters ? [parameters] : []), listener);
      await find(hasContent);
      await subscription.unsubscribe();
      assert.deepEqual(items.map(checker(method)).filter(Boolean).slice(0, 1), []);
    });
  }
});

test("the check of types finds a missing key, and allows an extra one", () => {
  const book = { coin, time: 1, levels: [[], []] };
  assert.equal(checker("l2Book")({ ...book, block_height: 7 }), null);
  assert.match(checker("l2Book")({ ...book, levels: [[{ px: "1.0" }], []] }), /required property 'sz'/);
});

test("the transport reaches l4Book", PATIENCE, async () => {
  const { listener, find } = inbox();
  const subscription = await transports.ws.subscribe("l4Book", { type: "l4Book", coin }, listener);
  await find(({ detail }) => detail.Snapshot);
  await find(({ detail }) => detail.Updates);
  await subscription.unsubscribe();
});

test("a refusal rejects its own call", PATIENCE, async () => {
  await assert.rejects(client.l2Book({ coin: "NOPE" }, assert.fail), /Invalid subscription/);
});

for (const [name, transport] of Object.entries(transports)) {
  test(`an order over ${name} is placed, cancelled and seen`, PATIENCE, async () => {
    const exchange = new hl.ExchangeClient({ transport, wallet: new Wallet(PRIVATE_KEY) });
    const a = (await SymbolConverter.create({ transport })).getAssetId(coin);
    const [updates, open] = [inbox(), inbox()];
    await client.orderUpdates({ user }, updates.listener);
    await client.openOrders({ user }, open.listener);

    const order = { a, b: true, p: "70000", s: "0.001", r: false, t: { limit: { tif: "Gtc" } } };
    const { oid } = (await exchange.order({ orders: [order], grouping: "na" })).response.data.statuses[0].resting;
    const becomes = (status) => (data) => data.some((each) => each.order.oid === oid && each.status === status);
    await updates.find(becomes("open"));
    await open.find(({ orders }) => orders.some((each) => each.oid === oid));

    assert.deepEqual((await exchange.cancel({ cancels: [{ a, o: oid }] })).response.data.statuses, ["success"]);
    await updates.find(becomes("canceled"));
  });
}
