"""hyperliquid-python-sdk, with only its URL changed."""

import queue
import time
from typing import get_args, get_type_hints

import pytest
from eth_account import Account
from hyperliquid.exchange import Exchange
from hyperliquid.info import Info
from hyperliquid.utils.types import Subscription

WALLET = Account.from_key("0x" + "11" * 32)
USER = WALLET.address
GTC = {"limit": {"tif": "Gtc"}}

# For each type, what only a message with real content has.
CONTENT = {
    "allMids": lambda data: data["mids"]["BTC"],
    "bbo": lambda data: all(data["bbo"]),
    "l2Book": lambda data: all(data["levels"]),
    "trades": lambda data: data[0]["px"],
    "candle": lambda data: data["n"],
    "userEvents": lambda data: data.get("fills"),
    "userFills": lambda data: data["fills"],
    "orderUpdates": lambda data: data[0]["order"]["oid"],
    "userFundings": lambda data: data["fundings"],
    "userNonFundingLedgerUpdates": lambda data: data["nonFundingLedgerUpdates"],
    "webData2": lambda data: data["clearinghouseState"] and data["assetCtxs"],
    "activeAssetCtx": lambda data: data["ctx"]["markPx"],
    "activeAssetData": lambda data: data["leverage"],
}
FIELDS = {get_args(hints.pop("type"))[0]: hints for hints in map(get_type_hints, get_args(Subscription))}


@pytest.fixture
def info(demo):
    info = Info(f"http://{demo}/demo")
    yield info
    info.disconnect_websocket()


def listen(info, kind):
    """Subscribes, and gives a function that waits for a message that `pick` finds something in."""
    messages = queue.Queue()
    values = {"user": USER, "coin": "BTC", "interval": "1m"}
    info.subscribe({"type": kind} | {field: values[field] for field in FIELDS[kind]}, messages.put)

    def wait_for(pick):
        deadline = time.monotonic() + 40
        while not (found := pick(messages.get(timeout=max(0, deadline - time.monotonic()))["data"])):
            pass
        return found

    return wait_for


def test_every_subscription_gets_data(info):
    assert FIELDS.keys() == CONTENT.keys()
    waits = {kind: listen(info, kind) for kind in FIELDS}
    for kind, wait_for in waits.items():
        print("waiting for", kind)
        wait_for(CONTENT[kind])


@pytest.mark.parametrize("base_url", ["http://{}/demo", "http://{}/?key=demo", "http://{}?key=demo"])
def test_queries_work_with_the_key_in_any_place(demo, base_url):
    info = Info(base_url.format(demo), skip_ws=True)
    bids, asks = info.l2_snapshot("BTC")["levels"]
    assert float(bids[0]["px"]) < float(asks[0]["px"])
    assert float(info.all_mids()["BTC"]) > 0
    assert "marginSummary" in info.user_state(USER)


def test_an_order_is_placed_cancelled_and_seen(demo, info):
    exchange = Exchange(WALLET, f"http://{demo}/demo")
    updates = listen(info, "orderUpdates")
    updates(bool)

    oid = exchange.order("BTC", True, 0.001, 70_000, GTC)["response"]["data"]["statuses"][0]["resting"]["oid"]

    def status(data):
        return [update["status"] for update in data if update["order"]["oid"] == oid]

    assert updates(status) == ["open"]
    assert oid in [order["oid"] for order in info.open_orders(USER)]
    assert exchange.cancel("BTC", oid)["response"]["data"]["statuses"] == ["success"]
    assert updates(status) == ["canceled"]


def test_a_market_order_shows_in_the_fills(demo, info):
    fills = listen(info, "userFills")
    fills(lambda data: data.get("isSnapshot"))
    answer = Exchange(WALLET, f"http://{demo}/demo").market_open("BTC", True, 0.001)
    oid = answer["response"]["data"]["statuses"][0]["filled"]["oid"]
    assert fills(lambda data: [fill for fill in data["fills"] if fill["oid"] == oid])[0]["side"] == "B"
