"""The package's entry point."""

from collections.abc import Iterator
from typing import Any, TypeVar

from .books import Book, Json, L2Book, L4Book
from .errors import IncompleteError
from .events import Cursor, OnGap, OnSubscribed
from .places import Places
from .transport import Transport

AnyBook = TypeVar("AnyBook", bound=Book)

UNIT_MS = {"m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 7 * 86_400_000, "M": 30 * 86_400_000}
# An answer holds 5,000 at most.
CANDLES_PER_REQUEST = 4_000


class Client:
    """`url` is the server's, with or without `/ws`. The key may be in it as `?key=`."""

    def __init__(self, url: str, key: str | None = None) -> None:
        self._transport = Transport(url, key)

    def l2_book(self, coin: str, *, on_subscribed: OnSubscribed | None = None) -> Iterator[L2Book]:
        """Yields one and the same book, after each change."""
        return self._keep(L2Book(), {"type": "l2BookDiff", "coin": coin}, on_subscribed)

    def l4_book(self, coin: str, *, on_subscribed: OnSubscribed | None = None) -> Iterator[L4Book]:
        """Yields one and the same book, after each change."""
        return self._keep(L4Book(), {"type": "l4Book", "coin": coin, "rejections": False}, on_subscribed)

    def _keep(self, book: AnyBook, subscription: Json, on_subscribed: OnSubscribed | None) -> Iterator[AnyBook]:
        for message in self._transport.follow(lambda: [{**subscription, "checksum": True, "fromHeight": book.height}]):
            if message["channel"] == subscription["type"]:
                book.apply(message["data"])
                yield book
            elif message["channel"] == "subscriptionResponse" and on_subscribed:
                on_subscribed(book.height)

    def places(self, user: str) -> Iterator[Places]:
        """Yields one and the same `Places`, after each block that changes what is ahead of the user's orders."""
        places = Places()
        for message in self._transport.follow(lambda: [{"type": "queuePosition", "user": user}]):
            if message["channel"] == "queuePosition":
                places.apply(message["data"])
                yield places

    def events(
        self,
        subscription: Json,
        *,
        from_height: int | None = None,
        on_gap: OnGap | None = None,
        on_subscribed: OnSubscribed | None = None,
    ) -> Iterator[Json]:
        """Yields each message of a channel of events, such as `trades` or `userFills`, once and in order."""
        cursor = Cursor(subscription, from_height, on_gap, on_subscribed)
        for message in self._transport.follow(cursor.subscriptions):
            yield from cursor.take(message)

    def info(self, query: Json) -> Any:
        return self._transport.post("/info", query)[0]

    def history(self, query: Json) -> Iterator[Json]:
        """Yields every item from the query's `startTime` on, oldest first."""
        if "startTime" not in query:
            raise ValueError("expected a query with a startTime, such as userFillsByTime")
        start = query["startTime"]
        at_start: list[Json] = []
        while page := self._whole({**query, "startTime": start}):
            # A page may end in the middle of a millisecond, so the next one begins with that again.
            new = [item for item in page if item["time"] > start or item not in at_start]
            yield from new
            last = page[-1]["time"]
            start, at_start = (last, [item for item in page if item["time"] == last]) if new else (last + 1, [])
            if start > (query.get("endTime") or start):
                return

    def candles(self, coin: str, interval: str, start: int, end: int) -> Iterator[Json]:
        """Yields the candles from `start` to `end`, which are in milliseconds since 1970."""
        if not interval[:-1].isdigit() or interval[-1] not in UNIT_MS:
            raise ValueError("expected an interval such as 1m, 4h or 1d")
        step, last_open = int(interval[:-1]) * UNIT_MS[interval[-1]] * CANDLES_PER_REQUEST, -1
        for first in range(start, end + 1, step):
            request = {"coin": coin, "interval": interval, "startTime": first, "endTime": min(first + step - 1, end)}
            for candle in self._whole({"type": "candleSnapshot", "req": request}):
                if candle["t"] > last_open:
                    last_open = candle["t"]
                    yield candle

    def token(self, ttl_secs: int = 900) -> str:
        """A stand-in for the key, which a browser may be given."""
        return str(self._transport.post("/token", {"ttl_secs": ttl_secs})[0]["token"])

    def _whole(self, query: Json) -> list[Json]:
        items, missing = self._transport.post("/info", query)
        if missing:
            raise IncompleteError(f"the server lacks {missing}")
        return list(items)
