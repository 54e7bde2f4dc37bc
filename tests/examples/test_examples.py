"""Runs the example clients against a simulated market, cuts their connection, and kills their gateway."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
HYPERGATE = os.environ.get("HYPERGATE", "target/release/hypergate")
DEMO_USER = "0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a"
CLIENTS = {"python": [sys.executable, "l4_book.py"], "typescript": ["node", "--import", "tsx", "l4_book.ts"]}


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


class Cable:
    """Passes connections on to a port, until it is cut."""

    def __init__(self, port):
        self.listener, self.target, self.sockets = socket.create_server(("127.0.0.1", 0)), port, []
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        while True:
            ends = self.listener.accept()[0], socket.create_connection(("127.0.0.1", self.target))
            self.sockets += ends
            for source, sink in (ends, ends[::-1]):
                threading.Thread(target=self.pump, args=(source, sink), daemon=True).start()

    @staticmethod
    def pump(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def cut(self):
        while self.sockets:
            with contextlib.suppress(OSError):
                self.sockets.pop().shutdown(socket.SHUT_RDWR)


def reader(client, events):
    """Makes a function that reads the client's output up to an event, and keeps the first word of each line."""

    def read_until(event, count=1):
        for line in client.stdout:
            events.append(line.split()[0])
            count -= events[-1] == event
            if count == 0:
                return
        pytest.fail(f"the client ended after {events[-3:]}")

    return read_until


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@pytest.fixture(scope="module")
def demo_port():
    with running([HYPERGATE, "demo", "--listen", "127.0.0.1:0"]) as demo:
        yield next(int(found[1]) for line in demo.stdout if (found := re.search(r"ws://127\.0\.0\.1:(\d+)", line)))


@pytest.mark.parametrize("language", CLIENTS)
def test_a_client_resumes_with_a_right_book(demo_port, language):
    cable, events = Cable(demo_port), []
    with running([*CLIENTS[language], f"ws://127.0.0.1:{cable.port}/ws?key=demo", "BTC"], cwd=EXAMPLES) as client:
        read_until = reader(client, events)
        for _ in range(3):
            read_until("verified", 10)
            cable.cut()
            read_until("resumed")
        read_until("verified", 10)
    assert events.count("snapshot") == 1


@pytest.mark.parametrize("layout", ["by_block", "streaming"])
def test_a_position_stays_exact_through_kills_of_the_gateway(layout, tmp_path):
    """The client ends if a fill does not start from the position that it has."""
    info, address, events = free_address(), free_address(), []
    node = ["--node-dir", tmp_path / "data"]
    simulate = [HYPERGATE, "simulate", *node, "--info-listen", info, "--layout", layout, "--block-ms", "10"]
    serve = [HYPERGATE, "serve", *node, "--node-info", f"http://{info}/info", "--key", "k", "--listen", address]
    follow = [sys.executable, "position.py", f"ws://{address}/ws?key=k", DEMO_USER]
    with running(simulate), running(follow, cwd=EXAMPLES) as client:
        read_until = reader(client, events)
        for _ in range(4):
            with running([*serve, "--admin-listen", "127.0.0.1:0"]) as gateway:
                read_until("subscribed")
                read_until("position", 30)
                gateway.kill()
            time.sleep(1)
    assert "gap" not in events
