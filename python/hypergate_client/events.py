"""Keeps track of how far a subscription to events has come."""

from collections.abc import Callable

from .books import Json
from .errors import Gap, GapError, RefusedError

OnGap = Callable[[Gap], None]
OnSubscribed = Callable[[int | None], None]

# A server reports the gaps of all of the node's streams. Each of these feeds only some channels, and `fills` the rest.
FED_BY = {
    "statuses": {"orderUpdates", "userHistoricalOrders"},
    "twaps": {"userTwapHistory"},
    "misc": {"userFundings", "userNonFundingLedgerUpdates"},
}


def concerns(gap: Gap, kind: str) -> bool:
    own_stream = next((stream for stream, kinds in FED_BY.items() if kind in kinds), "fills")
    return kind == "userEvents" or gap.stream in (own_stream, kind)


class Cursor:
    def __init__(
        self, subscription: Json, height: int | None, on_gap: OnGap | None, on_subscribed: OnSubscribed | None
    ) -> None:
        self._subscription, self._on_gap, self._on_subscribed = subscription, on_gap, on_subscribed
        self._height = height  # we have every event up to this block
        self._is_acknowledged = False
        self._unfinished: list[Json] = []
        self._last_gap: Gap | None = None

    def subscriptions(self) -> list[Json]:
        """For a new connection. With feedStatus first, a resume across a gap is told of it, and not refused."""
        self._is_acknowledged, self._unfinished = False, []
        own = dict(self._subscription)
        if self._height is not None:
            own.pop("fromTime", None)
            own["fromHeight"] = self._height
        elif "fromTime" not in own:
            own.setdefault("fromHeight", None)
        return [{"type": "feedStatus"}, own]

    def take(self, message: Json) -> list[Json]:
        """Returns a block's messages once it has them all, since a resume goes by whole blocks."""
        match message.get("channel"):
            case "subscriptionResponse":
                self._is_acknowledged = message["data"]["subscription"]["type"] != "feedStatus"
                if self._is_acknowledged and self._on_subscribed:
                    self._on_subscribed(self._height)
            case "feedStatus":
                # It speaks only for the subscriptions that have been acknowledged.
                if self._is_acknowledged and not self._unfinished:
                    self._reach(message["data"]["block_height"])
            case "feedGap":
                self._report(Gap(*(message["data"][field] for field in Gap._fields)))
            case "positions":
                self._reach(message["data"]["block_height"])
                return [message]
            case _ if "block_height" not in message:
                raise RefusedError("this cannot be resumed: it is no channel of events, or the server only relays it")
            case _:
                self._unfinished.append(message)
                if not message.get("more"):
                    self._reach(message["block_height"])
                    whole, self._unfinished = self._unfinished, []
                    return whole
        return []

    def _reach(self, height: int | None) -> None:
        """Another gateway may be behind the last one, so the height never goes back."""
        if height is not None:
            self._height = max(height, self._height or 0)

    def _report(self, gap: Gap) -> None:
        is_repeated = gap == self._last_gap and gap.after is not None
        if is_repeated or not concerns(gap, self._subscription["type"]):
            return
        self._last_gap = gap
        if self._on_gap is None:
            raise GapError(gap)
        self._on_gap(gap)
