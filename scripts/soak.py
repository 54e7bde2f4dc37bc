#!/usr/bin/env python3
"""Runs the gateway on a simulated mainnet with clients coming and going, and shows its memory and descriptors.

It needs Linux, 3 GB of memory and 2 GB in the temporary folder. It fails if either figure grows.
"""

import argparse
import asyncio
import contextlib
import http.client
import json
import random
import re
import resource
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

KEY = "soak"
SAMPLE_SECONDS = 5
IDLE_CONNECTIONS = 2_500
MAX_IDLE_KB = 32
MAX_GROWTH = 1.1
# The gateway may be between two of the node's files.
SPARE_DESCRIPTORS = 5
COINS = ["BTC", "ETH", "SOL"]
DISCARDED = bytearray(1 << 20)

Subscription = dict[str, object]


@dataclass(frozen=True)
class Kind:
    """`count` such clients are connected at a time. Each stays for up to `seconds`, and then another comes."""

    count: int
    seconds: float
    subscriptions: list[Subscription]
    reads: bool = True


KINDS = [
    Kind(40, 10, [{"type": kind, "coin": coin} for kind in ("l2Book", "bbo", "trades") for coin in COINS]),
    Kind(5, 10, [{"type": "l2Book", "coin": "BTC", "nSigFigs": figures} for figures in range(2, 6)]),
    Kind(1, 30, [{"type": "l2Book"}]),
    Kind(2, 30, [{"type": "l4Book", "coin": coin} for coin in COINS]),
    Kind(2, 50, [{"type": "l2Book"}, {"type": "l4Book", "coin": "BTC"}], reads=False),
]


@dataclass
class Gateway:
    pid: int
    port: int
    visits: int = 0
    bytes_read: int = 0

    def resident_kb(self) -> int:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * resource.getpagesize() // 1024

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.pid}/fd").iterdir()))

    def is_ready(self) -> bool:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == http.HTTPStatus.OK

    def connect(self, *, compressed: bool) -> socket.socket:
        peer = socket.create_connection(("127.0.0.1", self.port))
        offer = "Sec-WebSocket-Extensions: permessage-deflate\r\n" if compressed else ""
        peer.sendall(
            f"GET /ws?key={KEY} HTTP/1.1\r\nHost: soak\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n{offer}"
            "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
        )
        if not (answer := peer.recv(4096)).startswith(b"HTTP/1.1 101"):
            sys.exit(f"the gateway refused a client: {answer!r}")
        return peer


def subscribe(peer: socket.socket, subscription: Subscription) -> None:
    request = json.dumps({"method": "subscribe", "subscription": subscription}).encode()
    peer.sendall(struct.pack("BB4x", 0x81, 0x80 | len(request)) + request)


async def come_and_go(gateway: Gateway, kind: Kind, rng: random.Random) -> None:
    while True:
        with gateway.connect(compressed=rng.choice([True, False])) as peer, contextlib.suppress(TimeoutError):
            gateway.visits += 1
            subscribe(peer, rng.choice(kind.subscriptions))
            peer.setblocking(False)
            # Half of them end with a reset.
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", rng.randrange(2), 0))
            async with asyncio.timeout(rng.uniform(0, kind.seconds)):
                while kind.reads:
                    if not (count := await asyncio.get_running_loop().sock_recv_into(peer, DISCARDED)):
                        sys.exit("the gateway closed a client that was reading")
                    gateway.bytes_read += count
                    await asyncio.sleep(0)
                await asyncio.Event().wait()


async def soak(gateway: Gateway, minutes: int) -> list[int]:
    """Gives the samples of resident memory."""
    rng, samples = random.Random(1), []
    clients = [asyncio.create_task(come_and_go(gateway, kind, rng)) for kind in KINDS for _ in range(kind.count)]
    print("minute  median MB  peak MB  descriptors  visits  GB read")
    for minute in range(1, minutes + 1):
        recent = []
        for _ in range(60 // SAMPLE_SECONDS):
            for failed in (await asyncio.wait(clients, timeout=SAMPLE_SECONDS))[0]:
                failed.result()
            if not gateway.is_ready():
                sys.exit("the gateway became unready")
            recent.append(gateway.resident_kb() // 1024)
        samples += recent
        figures = f"{statistics.median(recent):10.0f} {max(recent):8} {gateway.descriptors():12} {gateway.visits:7}"
        print(f"{minute:6} {figures} {gateway.bytes_read / 1e9:8.2f}", flush=True)
    return samples


def idle_kb(gateway: Gateway) -> float:
    """What one connection costs that has one subscription, which gets nothing."""
    before = gateway.resident_kb()
    with contextlib.ExitStack() as peers:
        for number in range(IDLE_CONNECTIONS):
            peer = peers.enter_context(gateway.connect(compressed=False))
            subscribe(peer, {"type": "orderUpdates", "user": f"0x{number:040x}"})
            if b"subscriptionResponse" not in (answer := peer.recv(4096)):
                sys.exit(f"the gateway refused a subscription: {answer!r}")
        return (gateway.resident_kb() - before) / IDLE_CONNECTIONS


@contextlib.contextmanager
def running(command: list[str], log: Path, pattern: str) -> Iterator[tuple[int, str]]:
    """Gives the process id, and the pattern's group once the output has it."""
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            while not (found := re.search(pattern, log.read_text())):
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.1)
            yield process.pid, found[1]
        finally:
            process.terminate()


@contextlib.contextmanager
def started(binary: str, market: list[str]) -> Iterator[Gateway]:
    with tempfile.TemporaryDirectory() as name:
        folder, any_port = Path(name), "127.0.0.1:0"
        data = ["--node-dir", str(folder / "data")]
        simulate = [binary, "simulate", *data, *market, "--info-listen", any_port, "--max-disk-mb", "1024"]
        with running(simulate, folder / "node.log", r"--node-info (\S+)\s") as (_, info):
            serve = [binary, "serve", *data, "--node-info", info, "--key", KEY]
            serve += ["--listen", any_port, "--admin-listen", any_port]
            with running(serve, folder / "gateway.log", r"listening on \S+:(\d+)\s") as (pid, port):
                gateway = Gateway(pid, int(port))
                while not gateway.is_ready():
                    time.sleep(0.5)
                yield gateway


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", nargs="?", default="target/release/hypergate")
    parser.add_argument("--minutes", type=int, default=10, help="0 measures only the idle connections")
    arguments = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    # On a small market, where no memory that a snapshot has freed could hide the cost.
    with started(arguments.binary, []) as gateway:
        cost = idle_kb(gateway)
    print(f"each of {IDLE_CONNECTIONS} idle connections costs {cost:.1f} KB", flush=True)
    if cost > MAX_IDLE_KB:
        sys.exit(f"that is over {MAX_IDLE_KB} KB")
    if arguments.minutes == 0:
        return

    with started(arguments.binary, ["--mainnet"]) as gateway:
        before = gateway.descriptors()
        print(f"before any client: {gateway.resident_kb() // 1024} MB, {before} descriptors")
        samples = asyncio.run(soak(gateway, arguments.minutes))
        time.sleep(SAMPLE_SECONDS)
        after = gateway.descriptors()
        print(f"after the last: {gateway.resident_kb() // 1024} MB, {after} descriptors")
    # The first third is for the histories to fill.
    third = len(samples) // 3
    middle, last = statistics.median(samples[third:-third]), statistics.median(samples[-third:])
    print(f"median memory: {middle:.0f} MB in the middle third, {last:.0f} MB in the last")
    if last > middle * MAX_GROWTH or after > before + SPARE_DESCRIPTORS:
        sys.exit("memory or descriptors grew")


if __name__ == "__main__":
    main()
