"""What a newcomer's first scripts do, through the Python SDK and ccxt. The demo user never trades ETH by itself."""

import queue
import time

import ccxt
import pytest
from eth_account import Account
from hyperliquid.exchange import Exchange
from hyperliquid.info import Info
from hyperliquid.utils.types import Cloid

WALLET = Account.from_key("0x" + "11" * 32)
USER = WALLET.address
GTC = {"limit": {"tif": "Gtc"}}
DONE = {"status": "ok", "response": {"type": "default"}}


def statuses(answer):
    return answer["response"]["data"]["statuses"]


def trigger(tpsl, price):
    return {"trigger": {"triggerPx": price, "isMarket": True, "tpsl": tpsl}}


def eth_orders(exchange):
    return [order for order in exchange.info.frontend_open_orders(USER) if order["coin"] == "ETH"]


def eth_position(exchange):
    positions = [entry["position"] for entry in exchange.info.user_state(USER)["assetPositions"]]
    return next((position for position in positions if position["coin"] == "ETH"), None)


@pytest.fixture
def exchange(demo):
    exchange = Exchange(WALLET, f"http://{demo}/demo")
    yield exchange
    for order in eth_orders(exchange):
        exchange.cancel("ETH", order["oid"])
    exchange.market_close("ETH")


def test_an_order_is_looked_up_and_cancelled_by_its_cloid(exchange):
    cloid = Cloid.from_int(71)
    [placed] = statuses(exchange.order("ETH", True, 0.5, 1500, GTC, cloid=cloid))
    found = exchange.info.query_order_by_cloid(USER, cloid)["order"]
    assert (found["status"], found["order"]["oid"]) == ("open", placed["resting"]["oid"])
    assert exchange.info.query_order_by_cloid(USER, Cloid.from_int(72)) == {"status": "unknownOid"}
    assert statuses(exchange.cancel_by_cloid("ETH", cloid)) == ["success"]
    assert exchange.info.query_order_by_oid(USER, placed["resting"]["oid"])["order"]["status"] == "canceled"


def test_an_order_is_modified_by_oid_and_by_cloid(exchange):
    cloid = Cloid.from_int(73)
    [placed] = statuses(exchange.order("ETH", True, 0.5, 1500, GTC))
    exchange.modify_order(placed["resting"]["oid"], "ETH", True, 0.4, 1510, GTC, cloid=cloid)
    [last] = statuses(exchange.modify_order(cloid, "ETH", True, 0.3, 1520, GTC))
    [order] = eth_orders(exchange)
    assert (order["oid"], order["sz"], order["limitPx"]) == (last["resting"]["oid"], "0.3", "1520.0")


def test_a_position_is_opened_isolated_topped_up_and_closed(exchange):
    assert statuses(exchange.market_open("ETH", False, 0.1))[0]["filled"]["totalSz"] == "0.1"
    assert exchange.update_leverage(7, "ETH", is_cross=False) == DONE
    assert exchange.update_isolated_margin(3, "ETH") == DONE
    position = eth_position(exchange)
    assert (position["szi"], position["leverage"]["type"], position["leverage"]["value"]) == ("-0.1", "isolated", 7)
    assert statuses(exchange.market_close("ETH"))[0]["filled"]["totalSz"] == "0.1"


def test_a_stop_rests_alone_and_a_filled_parent_brings_its_children(exchange):
    [stop] = statuses(exchange.order("ETH", False, 0.1, 1900, trigger("sl", 2000), reduce_only=True))
    assert statuses(exchange.cancel("ETH", stop["resting"]["oid"])) == ["success"]

    def order(is_buy, price, kind):
        return dict(coin="ETH", is_buy=is_buy, sz=0.1, limit_px=price, order_type=kind, reduce_only=not is_buy)

    group = [order(True, 3300, GTC), order(False, 4000, trigger("tp", 4000)), order(False, 2000, trigger("sl", 2000))]
    parent, *children = statuses(exchange.bulk_orders(group, grouping="normalTpsl"))
    assert "filled" in parent and children == ["waitingForTrigger"] * 2
    waiting = eth_orders(exchange)
    assert {order["triggerCondition"] for order in waiting} == {"Price above 4000", "Price below 2000"}


def test_a_spot_pair_of_a_low_index_has_its_context(demo):
    info, messages = Info(f"http://{demo}/demo"), queue.Queue()
    try:
        info.subscribe({"type": "activeAssetCtx", "coin": "@1"}, messages.put)
        assert messages.get(timeout=30)["data"]["ctx"]["coin"] == "@1"
    finally:
        info.disconnect_websocket()


def test_ccxt_gets_the_past_that_a_bot_starts_from(demo):
    client = ccxt.hyperliquid()
    client.urls["api"] = dict.fromkeys(["public", "private"], f"http://{demo}/demo")
    candles = client.fetch_ohlcv("BTC/USDC:USDC", "5m", limit=200)
    assert len(candles) >= 199
    assert {later[0] - earlier[0] for earlier, later in zip(candles, candles[1:], strict=False)} == {300_000}
    while not (rates := client.fetch_funding_rate_history("BTC/USDC:USDC")):
        time.sleep(0.5)
    assert rates[0]["symbol"] == "BTC/USDC:USDC"
