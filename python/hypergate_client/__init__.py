"""Verified order books, resuming and history from a hypergate server."""

from .books import L2Book, L4Book, Level, Order
from .client import Client
from .errors import ChecksumError, Gap, GapError, HypergateError, IncompleteError, RefusedError
from .places import Place, Places

__all__ = [
    "ChecksumError",
    "Client",
    "Gap",
    "GapError",
    "HypergateError",
    "IncompleteError",
    "L2Book",
    "L4Book",
    "Level",
    "Order",
    "Place",
    "Places",
    "RefusedError",
]
