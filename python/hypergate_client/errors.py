"""What can go wrong."""

from typing import NamedTuple


class Gap(NamedTuple):
    """Events of this stream may be missing from the blocks above `after` and below `before`."""

    stream: str
    after: int | None
    before: int | None


class HypergateError(Exception):
    pass


class RefusedError(HypergateError):
    """The server refused a request. `status` is set if it did so over HTTP."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class ChecksumError(HypergateError):
    """The local book differs from the server's."""


class GapError(HypergateError):
    """The server lost events, and there is no `on_gap` to tell."""


class IncompleteError(HypergateError):
    """The server lacks a part of the history that was asked for."""
