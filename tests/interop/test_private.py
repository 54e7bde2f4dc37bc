"""/private/ws, with the Python SDK's `sign_l1_action` as the judge of what a signature is."""

import json
import time
from contextlib import closing

import pytest
import websocket
from eth_account import Account
from hyperliquid.utils.signing import get_timestamp_ms, sign_l1_action

# The demo user, its two agents, and somebody else.
OWNER, AGENT, EXPIRED_AGENT, STRANGER = (Account.from_key("0x" + byte * 32) for byte in ["11", "44", "55", "33"])
ORDERS = {"type": "orderUpdates", "user": OWNER.address}
TYPES = """orderUpdates openOrders userFills spotState allDexsClearinghouseState activeAssetData userHistoricalOrders
    userFundings userNonFundingLedgerUpdates"""


def signed(wallet, field, value, *, age_ms=0, mainnet=True):
    time.sleep(0.002)  # The clock is the nonce.
    nonce = get_timestamp_ms() - age_ms
    return {field: value, "nonce": nonce, "signature": sign_l1_action(wallet, value, None, nonce, None, mainnet)}


def subscribe(wallet, subscription=ORDERS, **options):
    return {"method": "subscribe"} | signed(wallet, "subscription", subscription, **options)


def connect(address):
    return closing(websocket.create_connection(f"ws://{address}/private/ws?key=demo", timeout=40))


def messages(socket):
    while True:
        yield json.loads(socket.recv())


def verdict(address, request):
    with connect(address) as socket:
        socket.send(json.dumps(request))
        answer = next(messages(socket))
    return "accepted" if answer["channel"] == "subscriptionResponse" else answer["data"]["message"]


@pytest.mark.parametrize("wallet", [OWNER, AGENT], ids=["owner", "agent"])
@pytest.mark.parametrize("kind", TYPES.split())
def test_every_type_opens_to_the_owner_and_an_agent(demo, wallet, kind):
    with connect(demo) as socket:
        socket.send(json.dumps(subscribe(wallet, {"type": kind, "user": OWNER.address, "coin": "BTC"})))
        acknowledgement, first = next(messages(socket)), next(messages(socket))
    assert acknowledgement["data"]["subscription"]["user"] == OWNER.address.lower()
    assert first["channel"] == kind and first["data"]


@pytest.mark.parametrize("wallet", [STRANGER, EXPIRED_AGENT], ids=["stranger", "expired agent"])
def test_others_are_refused(demo, wallet):
    assert verdict(demo, subscribe(wallet)) == "Invalid signature"


@pytest.mark.parametrize("change", [{"type": "userFills"}, {"user": OWNER.address.lower()}, {"coin": "BTC"}])
def test_a_changed_subscription_is_refused(demo, change):
    assert verdict(demo, subscribe(OWNER) | {"subscription": ORDERS | change}) == "Invalid signature"


def test_a_used_or_stale_nonce_is_refused(demo):
    request = subscribe(OWNER)
    assert [verdict(demo, request) for _ in range(2)] == ["accepted", "Invalid nonce: already used"]
    assert verdict(demo, subscribe(OWNER, age_ms=120_000)) == "Invalid nonce: too old"


def test_the_other_network_is_refused(demo, testnet_demo):
    for address, mainnet in [(demo, True), (testnet_demo, False)]:
        assert verdict(address, subscribe(OWNER, mainnet=mainnet)) == "accepted"
        assert verdict(address, subscribe(OWNER, mainnet=not mainnet)) == "Invalid signature"


def test_fields_of_every_json_type_are_hashed_as_the_sdk_does(demo):
    extras = {"n": [0, 127, 128, 2**16, 2**63, -1, -129, 1.5, None, True], "é": {"long": "x" * 300}}
    assert verdict(demo, subscribe(OWNER, ORDERS | extras)) == "accepted"


def test_an_order_is_placed_read_back_and_cancelled_on_one_socket(demo):
    with connect(demo) as socket:
        seen = []

        def wait_for(pick):
            while not (found := [message for message in seen if pick(message["channel"], message["data"])]):
                seen.append(next(messages(socket)))
            return found[0]["data"]

        def post(number, action):
            request = {"type": "action", "payload": signed(OWNER, "action", action)}
            socket.send(json.dumps({"method": "post", "id": number, "request": request}))
            return wait_for(lambda channel, data: channel == "post" and data["id"] == number)["response"]["payload"]

        socket.send(json.dumps(subscribe(OWNER)))
        wait_for(lambda channel, _: channel == "subscriptionResponse")
        order = {"a": 0, "b": True, "p": "70000", "s": "0.001", "r": False, "t": {"limit": {"tif": "Gtc"}}}
        placed = post(1, {"type": "order", "orders": [order], "grouping": "na"})
        oid = placed["response"]["data"]["statuses"][0]["resting"]["oid"]
        assert oid in [order["oid"] for order in post(2, {"type": "openOrders", "user": OWNER.address})]
        assert post(3, {"type": "cancel", "cancels": [{"a": 0, "o": oid}]})["status"] == "ok"
        wait_for(
            lambda channel, data: channel == "orderUpdates"
            and any((update["order"]["oid"], update["status"]) == (oid, "canceled") for update in data)
        )
