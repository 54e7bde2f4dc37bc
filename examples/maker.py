"""Keeps one bid in a book, and moves it when its place in the queue is poor. It shows the channel, and is no strategy.

    pip install ../python hyperliquid-python-sdk
    PRIVATE_KEY=0x11...11 python maker.py http://127.0.0.1:8000/demo ETH 0.01 0.1

The arguments are the gateway with its key, the coin, the bid's size and the price's tick. `hypergate demo` prints the
private key of its user. The SDK signs for testnet on any URL but Hyperliquid's own, so mainnet refuses these orders.
"""

import os
import signal
import sys
from decimal import Decimal

from eth_account import Account
from hypergate_client import Client, HypergateError, Places
from hyperliquid.exchange import Exchange  # type: ignore[import-untyped]

MAX_TRIES = 5
SHOW_SECS = 2  # a bid that is filled within its own block never has a place, so no message tells of it


class Maker:
    def __init__(self, client: Client, exchange: Exchange, coin: str, size: Decimal, tick: Decimal) -> None:
        self.client, self.exchange, self.coin, self.size, self.tick = client, exchange, coin, size, tick
        self.oid: int | None = None
        self.is_pending = False  # the exchange's answer can come before the order's block does
        signal.signal(signal.SIGALRM, lambda *_: self.quote("joined", None))

    def set_pending(self, is_pending: bool) -> None:
        self.is_pending = is_pending
        signal.alarm(SHOW_SECS if is_pending else 0)

    def take(self, places: Places) -> None:
        if self.coin in places.stale:
            self.set_pending(False)
            return
        place = None if self.oid is None else places.orders.get(self.oid)
        if place is None:
            if not self.is_pending or places.is_snapshot:
                self.quote("joined", None)
            return
        self.set_pending(False)
        print("place", place.px, "behind", place.orders_ahead, "orders of", place.sz_ahead, flush=True)
        if place.orders_ahead > 0:
            self.quote("requoted", place.orders_ahead)

    def quote(self, verb: str, fewer_than: int | None) -> None:
        self.cancel()
        for _ in range(MAX_TRIES):
            px = self.price(fewer_than)
            answer = self.exchange.order(self.coin, True, float(self.size), float(px), {"limit": {"tif": "Alo"}})
            status = answer["response"]["data"]["statuses"][0] if answer["status"] == "ok" else {}
            if "resting" in status:
                self.oid = status["resting"]["oid"]
                self.set_pending(True)
                print(verb, px, flush=True)
                return
        sys.exit(f"the bid was refused: {answer}")

    def price(self, fewer_than: int | None) -> Decimal:
        """The best bid, or the highest price below it whose queue has fewer orders than that."""
        bids = self.client.info({"type": "l2Book", "coin": self.coin})["levels"][0]
        if not bids:
            sys.exit(f"{self.coin} has no bid to join")
        queues = {Decimal(level["px"]): level["n"] for level in bids}
        px = max(queues)
        while fewer_than is not None and queues.get(px, 0) >= fewer_than:
            px -= self.tick
        return px

    def cancel(self) -> None:
        self.set_pending(False)
        if self.oid is not None:
            self.exchange.cancel(self.coin, self.oid)
            self.oid = None


def main(url: str, coin: str, size: str, tick: str) -> None:
    wallet, client = Account.from_key(os.environ["PRIVATE_KEY"]), Client(url)
    maker = Maker(client, Exchange(wallet, url), coin, Decimal(size), Decimal(tick))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        for places in client.places(wallet.address):
            maker.take(places)
    finally:
        maker.cancel()


if __name__ == "__main__":
    if len(sys.argv) != 5 or "PRIVATE_KEY" not in os.environ:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except HypergateError as error:
        sys.exit(str(error))
