"""The Python package, against a simulated market."""

import json
import re
import threading
import time
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice
from pathlib import Path
from urllib.request import urlopen

import pytest
from conftest import Cable, demo
from hypergate_client import ChecksumError, Client, GapError, IncompleteError, L2Book, RefusedError
from hypergate_client.events import Cursor
from openapi_spec_validator import validate


def client_of(port, key="demo"):
    return Client(f"http://127.0.0.1:{port}", key)


def test_both_books_agree_through_cuts(demo_port):
    tops = []
    cable, subscribed = Cable(demo_port), []
    l4, l2 = client_of(demo_port).l4_book("BTC"), client_of(cable.port).l2_book("BTC", on_subscribed=subscribed.append)
    next(l4)
    for count, book in enumerate(islice(l2, 60)):
        assert book.is_verified and book.is_snapshot == (count == 0)
        tops.append((book.height, book.bids(), book.asks()))
        if count % 20 == 10:
            cable.cut()
    assert subscribed[0] is None and len(subscribed) > 1

    orders = next(l4)
    for height, bids, asks in tops[5:]:
        while orders.height < height:
            orders = next(l4)
        if orders.height == height:
            assert (orders.bids(), orders.asks()) == (bids, asks)
    assert orders.height == tops[-1][0]
    assert bids[0].px < asks[0].px and sum(order.sz for order in orders.queue("B", bids[0].px)) == bids[0].sz


def test_a_wrong_book_is_an_error():
    snapshot = {"block_height": 1, "levels": [[{"px": "1.0", "sz": "2.0", "n": 1}], []]}
    book = L2Book()
    book.apply({"Snapshot": snapshot})
    assert book.bids() == [(Decimal(1), Decimal(2), 1)] and not book.is_verified
    with pytest.raises(ChecksumError):
        book.apply({"Snapshot": snapshot | {"checksum": 7}})


def test_events_come_once_through_cuts(demo_port):
    cable, subscription, subscribed = Cable(demo_port), {"type": "allFills"}, []
    start = next(client_of(demo_port).events(subscription))["block_height"]
    received = []
    for message in islice(
        client_of(cable.port).events(subscription, from_height=start, on_subscribed=subscribed.append), 30
    ):
        received.append(message)
        if len(received) % 10 == 5:
            cable.cut()
    assert len(subscribed) > 1
    assert received == list(islice(client_of(demo_port).events(subscription, from_height=start), 30))


def test_positions_resume_by_the_height_in_their_data():
    cursor = Cursor({"type": "positions"}, 5, None, None)
    message = {"channel": "positions", "data": {"time": 1, "block_height": 7, "positions": []}}
    assert cursor.take(message) == [message]
    assert cursor.subscriptions()[1] == {"type": "positions", "fromHeight": 7}


def test_half_a_block_is_held_back_and_asked_for_again():
    cursor = Cursor({"type": "userEvents"}, 5, None, None)
    first, last = {"channel": "user", "more": True, "block_height": 6}, {"channel": "user", "block_height": 6}
    assert cursor.take(first) == []
    assert cursor.subscriptions()[1]["fromHeight"] == 5
    assert cursor.take(first) + cursor.take(last) == [first, last]
    assert cursor.subscriptions()[1]["fromHeight"] == 6


def test_a_gap_is_told_or_raised():
    with demo("--fault", "missing-fills", "--fault-every-secs", "1") as port:
        gaps = []
        next(message for message in client_of(port).events({"type": "allFills"}, on_gap=gaps.append) if gaps)
        assert gaps[0].stream == "fills" and gaps[0].after < gaps[0].before
        with pytest.raises(GapError):
            list(client_of(port).events({"type": "allFills"}))


def test_a_refusal_is_not_retried(demo_port):
    with pytest.raises(RefusedError, match="unauthorized"):
        next(client_of(demo_port, "wrong").l2_book("BTC"))
    with pytest.raises(RefusedError, match="Invalid subscription"):
        next(client_of(demo_port).l2_book("NOTHING"))
    with pytest.raises(RefusedError, match="cannot be resumed"):
        next(client_of(demo_port).events({"type": "bbo", "coin": "BTC"}))
    with pytest.raises(RefusedError, match="cannot make another"):
        client_of(demo_port, client_of(demo_port).token()).token()


def test_candles_come_in_order_over_several_requests(demo_port):
    client = client_of(demo_port)
    next(client.events({"type": "trades", "coin": "BTC"}))
    now = int(time.time() * 1000)
    opens = [candle["t"] for candle in client.candles("BTC", "1m", now - 5000 * 60_000, now)]
    assert opens and opens == sorted(set(opens))


def test_history_loses_nothing_between_pages():
    items = [{"time": n // 2, "tid": n} for n in range(11)]

    class Pages(BaseHTTPRequestHandler):
        def do_POST(self):
            start = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["startTime"]
            self.send_response(200)
            if start < 0:
                self.send_header("X-Hypergate-Missing", "a range")
            self.end_headers()
            self.wfile.write(json.dumps([item for item in items if item["time"] >= start][:3]).encode())

    with HTTPServer(("127.0.0.1", 0), Pages) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        client = client_of(server.server_port)
        assert list(client.history({"type": "userFillsByTime", "startTime": 0})) == items
        with pytest.raises(IncompleteError):
            list(client.history({"type": "userFillsByTime", "startTime": -1}))
        server.shutdown()


def test_the_readme_runs(demo_port, capsys):
    code = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "python/README.md").read_text(), re.S)[1]
    exec(code.replace(":8000", f":{demo_port}") + "    break\n")
    assert "Level(px=Decimal" in capsys.readouterr().out


def test_the_openapi_document_is_valid(demo_port):
    client_of(demo_port).info({"type": "meta"})
    with urlopen(f"http://127.0.0.1:{demo_port}/openapi.json") as response:
        validate(json.load(response))
