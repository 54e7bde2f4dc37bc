"""A simulated market, and a connection to it that can be cut."""

import contextlib
import os
import re
import socket
import subprocess
import threading

import pytest

HYPERGATE = os.environ.get("HYPERGATE", "target/release/hypergate")
DEMO_USER = "0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a"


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


@contextlib.contextmanager
def demo(*flags):
    """Gives its port."""
    with running([HYPERGATE, "demo", "--listen", "127.0.0.1:0", *flags]) as process:
        yield next(int(found[1]) for line in process.stdout if (found := re.search(r"ws://127\.0\.0\.1:(\d+)", line)))


@pytest.fixture(scope="module")
def demo_port():
    with demo() as port:
        yield port
