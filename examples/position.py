"""Keeps a user's perp positions exact from their fills alone, through drops and restarts of the gateway.

pip install ../python
python position.py 'ws://127.0.0.1:8000/ws?key=demo' 0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a
"""

import sys
from decimal import Decimal
from typing import Any

from hypergate_client import Client, Gap, HypergateError


class Account:
    def __init__(self) -> None:
        self.positions: dict[str, Decimal] = {}  # each is known from its coin's first fill on

    def take(self, fill: dict[str, Any]) -> None:
        coin, start, size = fill["coin"], Decimal(fill["startPosition"]), Decimal(fill["sz"])
        if coin.startswith(("@", "#")) or "/" in coin:  # a spot balance also moves with fees and transfers
            return
        if self.positions.setdefault(coin, start) != start:
            sys.exit(f"a fill was missed or doubled: {coin} is at {self.positions[coin]}, and the node says {start}")
        self.positions[coin] += size if fill["side"] == "B" else -size
        print("position", coin, self.positions[coin], flush=True)

    def forget(self, gap: Gap) -> None:
        print("gap", gap.after, gap.before, flush=True)
        self.positions.clear()


def main(url: str, user: str) -> None:
    account = Account()
    messages = Client(url).events(
        {"type": "userFills", "user": user},
        on_gap=account.forget,
        on_subscribed=lambda height: print("subscribed", height, flush=True),
    )
    for message in messages:
        if not message["data"].get("isSnapshot"):
            for fill in message["data"]["fills"]:
                account.take(fill)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(sys.argv[1], sys.argv[2])
    except HypergateError as error:
        sys.exit(str(error))
