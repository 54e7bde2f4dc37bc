"""A server's socket and its HTTP endpoints."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.error import HTTPError
from urllib.parse import parse_qs, urlsplit
from urllib.request import Request, urlopen

from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from .books import Json
from .errors import RefusedError

log = logging.getLogger("hypergate_client")

FIRST_RETRY_SECS = 0.25
LAST_RETRY_SECS = 5.0
HTTP_TIMEOUT_SECS = 60
HTTP_TRIES = 5
SCHEMES = {"ws": "", "http": "", "wss": "s", "https": "s"}


def retry_delay(status: int, retry_after: str | None) -> float | None:
    """None if waiting a little will not help, as with a wrong key or a quota that lasts until midnight."""
    delay = float(retry_after) if retry_after and retry_after.isdigit() else 1.0
    return delay if status in (429, 502, 503, 504) and delay <= LAST_RETRY_SECS else None


class Transport:
    def __init__(self, url: str, key: str | None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in SCHEMES or not parts.netloc:
            raise ValueError("expected a URL such as wss://example.com/ws?key=KEY")
        key = key or next(iter(parse_qs(parts.query).get("key", [])), None)
        self._base = f"{SCHEMES[parts.scheme]}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/ws')}"
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}

    def post(self, path: str, body: Json) -> tuple[Any, str | None]:
        """Returns the answer, and the ranges of time that the server says it lacks."""
        headers = {"Content-Type": "application/json", **self._headers}
        request = Request(f"http{self._base}{path}", json.dumps(body).encode(), headers)
        tries = 0
        while True:
            tries += 1
            try:
                with urlopen(request, timeout=HTTP_TIMEOUT_SECS) as response:
                    return json.load(response), response.headers["X-Hypergate-Missing"]
            except HTTPError as error:
                delay = retry_delay(error.code, error.headers["Retry-After"])
                if delay is None or tries == HTTP_TRIES:
                    raise RefusedError(error.read().decode(errors="replace"), error.code) from None
                time.sleep(delay)

    def follow(self, subscriptions: Callable[[], list[Json]]) -> Iterator[Json]:
        """Yields messages for ever. Each connection asks `subscriptions` anew, so that they can resume."""
        delay = FIRST_RETRY_SECS
        while True:
            try:
                for message in self._session(subscriptions()):
                    delay = FIRST_RETRY_SECS
                    yield message
            except InvalidStatus as error:
                response = error.response
                if retry_delay(response.status_code, response.headers.get("Retry-After")) is None:
                    raise RefusedError(bytes(response.body).decode(errors="replace"), response.status_code) from None
                log.warning("not let in yet: %s", error)
            except (OSError, WebSocketException) as error:
                log.warning("disconnected: %s", error)
            time.sleep(delay)
            delay = min(2 * delay, LAST_RETRY_SECS)

    def _session(self, subscriptions: list[Json]) -> Iterator[Json]:
        with connect(f"ws{self._base}/ws", additional_headers=self._headers, max_size=None) as socket:
            for subscription in subscriptions:
                socket.send(json.dumps({"method": "subscribe", "subscription": subscription}))
            for text in socket:
                message = json.loads(text)
                if message.get("channel") == "error":
                    raise RefusedError(message["data"])
                yield message
