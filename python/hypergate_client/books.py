"""Local copies of a book. They do no I/O: give `apply` the `data` of each message."""

import heapq
import zlib
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from .errors import ChecksumError

Json = dict[str, Any]
Side = Literal["B", "A"]
SIDES: tuple[Side, Side] = ("B", "A")


class Level(NamedTuple):
    px: Decimal
    sz: Decimal
    n: int


class Order(NamedTuple):
    oid: int
    sz: Decimal


class Book(ABC):
    def __init__(self) -> None:
        self.height: int | None = None
        self.is_snapshot = False
        """Whether the last message replaced the whole book."""
        self.is_verified = False
        """Whether the last message had a checksum. A replayed one may not, and then the next that has covers it."""
        self._levels: dict[Side, dict[Decimal, Level]] = {"B": {}, "A": {}}
        self._crcs: dict[tuple[Side, Decimal], int] = {}
        self._checksum = 0

    def bids(self, depth: int = 20) -> list[Level]:
        """The best first."""
        return heapq.nlargest(depth, self._levels["B"].values())

    def asks(self, depth: int = 20) -> list[Level]:
        """The best first."""
        return heapq.nsmallest(depth, self._levels["A"].values())

    def apply(self, data: Json) -> None:
        self.is_snapshot = "Snapshot" in data
        body = data["Snapshot" if self.is_snapshot else "Updates"]
        if self.is_snapshot:
            self._levels, self._crcs, self._checksum = {"B": {}, "A": {}}, {}, 0
        checksum = self._load(body) if self.is_snapshot else self._update(body)
        self.height, self.is_verified = body["block_height"], checksum == self._checksum
        if checksum is not None and not self.is_verified:
            raise ChecksumError(f"the book is wrong at block {self.height}")

    @abstractmethod
    def _load(self, snapshot: Json) -> int | None:
        """Returns the server's checksum, as `_update` does."""

    @abstractmethod
    def _update(self, updates: Json) -> int | None: ...

    def _set_level(self, side: Side, level: Level, text: str | None) -> None:
        """The checksum is the sum of one CRC-32 for each level's text, so only a changed level needs redoing."""
        self._checksum -= self._crcs.pop((side, level.px), 0)
        if text is not None:
            self._crcs[side, level.px] = zlib.crc32(text.encode())
        self._checksum = (self._checksum + self._crcs.get((side, level.px), 0)) % 2**32
        if level.n > 0:
            self._levels[side][level.px] = level
        else:
            self._levels[side].pop(level.px, None)


class L2Book(Book):
    """Every price level of one coin, from `l2BookDiff`."""

    def _load(self, snapshot: Json) -> int | None:
        for side, levels in zip(SIDES, snapshot["levels"], strict=True):
            for level in levels:
                px, sz, n = level["px"], level["sz"], level["n"]
                self._set_level(side, Level(Decimal(px), Decimal(sz), n), f"{side}:{px}:{sz}:{n}" if n else None)
        return snapshot.get("checksum")

    def _update(self, updates: Json) -> int | None:
        [changes] = updates["book_diffs"]
        return self._load(changes)


class L4Book(Book):
    """Every order of one coin in its queue, from `l4Book`."""

    def __init__(self) -> None:
        super().__init__()
        # Oid to size, first in line first. Sizes stay text, since the checksum goes by their spelling.
        self._queues: dict[tuple[Side, Decimal], dict[int, str]] = {}

    def queue(self, side: Side, px: Decimal) -> list[Order]:
        """The orders at a price, first in line first."""
        return [Order(oid, Decimal(sz)) for oid, sz in self._queues.get((side, px), {}).items()]

    def _load(self, snapshot: Json) -> int | None:
        orders = snapshot["levels"][0] + snapshot["levels"][1]
        self._queues = {}
        for order in orders:
            self._queues.setdefault((order["side"], Decimal(order["limitPx"])), {})[order["oid"]] = order["sz"]
        for side, px in {(order["side"], order["limitPx"]) for order in orders}:
            self._recount(side, px)
        return snapshot.get("checksum")

    def _update(self, updates: Json) -> int | None:
        for diff in updates["book_diffs"]:
            self._change(diff)
        for side, px in {(diff["side"], diff["px"]) for diff in updates["book_diffs"]}:
            self._recount(side, px)
        return updates.get("checksum")

    def _change(self, diff: Json) -> None:
        oid, change = diff["oid"], diff["raw_book_diff"]
        queue = self._queues.setdefault((diff["side"], Decimal(diff["px"])), {})
        if change == "remove":
            queue.pop(oid, None)
        elif "update" in change:
            queue[oid] = change["update"]["newSz"]
        else:
            oids, before = list(queue), change["new"].get("insertBefore")
            queue[oid] = change["new"]["sz"]
            for overtaken in oids[oids.index(before) :] if before in oids else []:
                queue[overtaken] = queue.pop(overtaken)

    def _recount(self, side: Side, px: str) -> None:
        queue = self._queues[side, Decimal(px)]
        # An order of size zero is in the queue and the checksum, and in no level.
        sizes = [size for size in map(Decimal, queue.values()) if size]
        text = ":".join([side, px, *(f"{oid}:{sz}" for oid, sz in queue.items())])
        self._set_level(side, Level(Decimal(px), sum(sizes, Decimal()), len(sizes)), text if queue else None)
        if not queue:
            del self._queues[side, Decimal(px)]
