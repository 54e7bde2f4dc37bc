"""Runs the example clients against the demo, and cuts their connection."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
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


@pytest.fixture(scope="module")
def demo_port():
    with running([os.environ.get("HYPERGATE", "target/release/hypergate"), "demo", "--listen", "127.0.0.1:0"]) as demo:
        yield next(int(found[1]) for line in demo.stdout if (found := re.search(r"ws://127\.0\.0\.1:(\d+)", line)))


@pytest.mark.parametrize("language", CLIENTS)
def test_a_client_resumes_with_a_right_book(demo_port, language):
    cable, events = Cable(demo_port), []
    with running([*CLIENTS[language], f"ws://127.0.0.1:{cable.port}/ws?key=demo", "BTC"], cwd=EXAMPLES) as client:

        def read_until(event, count=1):
            for line in client.stdout:
                events.append(line.split()[0])
                count -= events[-1] == event
                if count == 0:
                    return
            pytest.fail(f"the client ended after {events[-3:]}")

        for _ in range(3):
            read_until("verified", 10)
            cable.cut()
            read_until("resumed")
        read_until("verified", 10)
    assert events.count("snapshot") == 1
