"""Keeps one coin's L4 book, checks it after every block, and resumes after a drop.

pip install websockets
python l4_book.py 'ws://127.0.0.1:8000/ws?key=demo' BTC
"""

import json
import sys
import time
import zlib
from decimal import Decimal
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

Json = dict[str, Any]
Level = tuple[str, str]  # side and price


class Book:
    def __init__(self) -> None:
        self.height: int | None = None
        self.queues: dict[Level, dict[int, str]] = {}  # oid to size, first in line first
        self.crcs: dict[Level, int] = {}
        self.checksum = 0

    def load(self, snapshot: Json) -> None:
        self.queues, self.crcs, self.checksum = {}, {}, 0
        for order in snapshot["levels"][0] + snapshot["levels"][1]:
            self.queues.setdefault((order["side"], order["limitPx"]), {})[order["oid"]] = order["sz"]
        for level in list(self.queues):
            self.recount(level)

    def apply(self, diff: Json) -> None:
        level, oid, change = (diff["side"], diff["px"]), diff["oid"], diff["raw_book_diff"]
        queue = self.queues.setdefault(level, {})
        if change == "remove":
            del queue[oid]
        elif "update" in change:
            queue[oid] = change["update"]["newSz"]
        else:
            queue[oid] = change["new"]["sz"]
            if "insertBefore" in change["new"]:
                oids = list(queue)
                for overtaken in oids[oids.index(change["new"]["insertBefore"]) : -1]:
                    queue[overtaken] = queue.pop(overtaken)
        self.recount(level)

    def recount(self, level: Level) -> None:
        """The checksum is the sum of one CRC-32 for each level, so only a changed level needs redoing."""
        self.checksum -= self.crcs.pop(level, 0)
        if queue := self.queues[level]:
            text = ":".join([*level, *(f"{oid}:{size}" for oid, size in queue.items())])
            self.crcs[level] = zlib.crc32(text.encode())
        else:
            del self.queues[level]
        self.checksum = (self.checksum + self.crcs.get(level, 0)) % 2**32

    def best_bid(self) -> Decimal | None:
        return max((Decimal(px) for side, px in self.queues if side == "B"), default=None)


def follow(url: str, coin: str, book: Book) -> None:
    subscription = {"type": "l4Book", "coin": coin, "checksum": True, "rejections": False, "fromHeight": book.height}
    resumed_from = book.height
    with connect(url, max_size=None) as socket:
        socket.send(json.dumps({"method": "subscribe", "subscription": subscription}))
        for text in socket:
            message = json.loads(text)
            if message["channel"] == "error":
                sys.exit(message["data"])
            if message["channel"] != "l4Book":
                continue
            [(kind, body)] = message["data"].items()
            if kind == "Snapshot":  # the first message, or the gateway could not go on from our height
                book.load(body)
                print("snapshot", body["block_height"], flush=True)
            else:
                if resumed_from is not None:
                    print("resumed", resumed_from, flush=True)
                for diff in body["book_diffs"]:
                    book.apply(diff)
            book.height, resumed_from = body["block_height"], None
            if "checksum" in body:  # replayed blocks have none, and the first live one covers them
                if body["checksum"] != book.checksum:
                    sys.exit(f"the book is wrong at block {book.height}")
                print("verified", book.height, "best bid", book.best_bid(), flush=True)


def main(url: str, coin: str) -> None:
    book = Book()
    while True:
        try:
            follow(url, coin, book)
        except (OSError, WebSocketException) as error:
            print("disconnected:", error, file=sys.stderr)
        time.sleep(0.5)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
