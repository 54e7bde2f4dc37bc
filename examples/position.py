"""Keeps a user's perp positions exact from their fills alone, through drops and restarts of the gateway.

pip install websockets
python position.py 'ws://127.0.0.1:8000/ws?key=demo' 0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a
"""

import json
import sys
import time
from decimal import Decimal
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect


class Account:
    def __init__(self) -> None:
        self.height: int | None = None  # we have every fill up to this block
        self.positions: dict[str, Decimal] = {}  # each is known from its coin's first fill on

    def reach(self, height: int) -> None:
        """Another replica may be behind the last one, so the height never goes back."""
        self.height = max(height, self.height or 0)

    def take(self, fill: dict[str, Any]) -> None:
        coin, start, size = fill["coin"], Decimal(fill["startPosition"]), Decimal(fill["sz"])
        if coin.startswith(("@", "#")) or "/" in coin:  # a spot balance also moves with fees and transfers
            return
        if self.positions.setdefault(coin, start) != start:
            sys.exit(f"a fill was missed or doubled: {coin} is at {self.positions[coin]}, and the node says {start}")
        self.positions[coin] += size if fill["side"] == "B" else -size
        print("position", coin, self.positions[coin], flush=True)


def follow(url: str, user: str, account: Account) -> None:
    # With feedStatus first, a resume across a gap is told of it, and not refused.
    subscriptions = [{"type": "feedStatus"}, {"type": "userFills", "user": user, "fromHeight": account.height}]
    unacknowledged = len(subscriptions)
    with connect(url, max_size=None) as socket:
        for subscription in subscriptions:
            socket.send(json.dumps({"method": "subscribe", "subscription": subscription}))
        for text in socket:
            message = json.loads(text)
            data = message["data"]
            match message["channel"]:
                case "error":
                    sys.exit(data)
                case "subscriptionResponse":
                    unacknowledged -= 1
                    if unacknowledged == 0:
                        print("subscribed", account.height, flush=True)
                case "userFills" if "block_height" not in message:
                    sys.exit("this gateway only relays an upstream, so it cannot resume")
                case "userFills":
                    if not data.get("isSnapshot"):
                        for fill in data["fills"]:
                            account.take(fill)
                    account.reach(message["block_height"])
                # A status speaks only for the subscriptions that have been acknowledged.
                case "feedStatus" if unacknowledged == 0 and data["block_height"] is not None:
                    account.reach(data["block_height"])
                case "feedGap" if data["stream"] == "fills":
                    print("gap", data["after"], data["before"], flush=True)
                    account.positions.clear()


def main(url: str, user: str) -> None:
    account = Account()
    while True:
        try:
            follow(url, user, account)
        except (OSError, WebSocketException) as error:
            print("disconnected:", error, file=sys.stderr)
        time.sleep(0.5)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
