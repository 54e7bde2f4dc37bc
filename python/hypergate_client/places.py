"""The places of a user's orders in their queues."""

from decimal import Decimal
from typing import NamedTuple

from .books import Json


class Place(NamedTuple):
    coin: str
    side: str
    px: Decimal
    sz: Decimal
    orders_ahead: int
    sz_ahead: Decimal


class Places:
    def __init__(self) -> None:
        self.orders: dict[int, Place] = {}  # by oid
        self.height = 0
        self.is_snapshot = False
        self.stale: list[str] = []  # the coins of which nothing is known for now

    def apply(self, data: Json) -> None:
        self.height, self.stale = data["block_height"], data.get("stale", [])
        self.is_snapshot = data.get("isSnapshot", False)
        if self.is_snapshot:
            self.orders.clear()
        for oid in data["removed"]:
            self.orders.pop(oid, None)
        for order in data["orders"]:
            px, sz, sz_ahead = (Decimal(order[key]) for key in ("px", "sz", "szAhead"))
            self.orders[order["oid"]] = Place(order["coin"], order["side"], px, sz, order["ordersAhead"], sz_ahead)
