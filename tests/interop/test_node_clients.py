"""The JavaScript SDKs, whose tests are the *.test.js files, and wscat."""

import json

import pytest

USER = "0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a"
BY_COIN = "l2Book l4Book bbo trades activeAssetCtx"
BY_USER = """orderUpdates userEvents userFills userFundings userNonFundingLedgerUpdates userHistoricalOrders twapStates
    userTwapSliceFills userTwapHistory clearinghouseState allDexsClearinghouseState openOrders spotState notification
    webData3"""


@pytest.mark.parametrize("sdk, tests", [("nktkas", 33), ("nomeida", 18), ("ccxt", 14)])
def test_sdk(demo, run, sdk, tests):
    report = run("node", "--test-reporter=tap", "--test-force-exit", f"{sdk}.test.js", DEMO_ADDRESS=demo)
    assert f"# pass {tests}\n" in report


def test_wscat_gets_every_channel(demo, run):
    subscriptions = [{"type": "allMids"}, {"type": "activeAssetData", "user": USER, "coin": "BTC"}]
    subscriptions += [{"type": kind, "coin": "BTC"} for kind in BY_COIN.split()]
    subscriptions += [{"type": "candle", "coin": "BTC", "interval": "1m"}]
    subscriptions += [{"type": kind, "user": USER} for kind in BY_USER.split()]
    requests = [json.dumps({"method": "subscribe", "subscription": each}) for each in subscriptions]
    flags = [word for request in requests for word in ["-x", request]]
    output = run(
        "node_modules/.bin/wscat", "-c", f"ws://{demo}/ws", "-H", "Authorization: Bearer demo", "-w", "8", *flags
    )
    expected = {each["type"].replace("userEvents", "user") for each in subscriptions}
    assert {json.loads(line)["channel"] for line in output.splitlines()} == expected | {"subscriptionResponse"}
