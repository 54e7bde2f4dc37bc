"""What NATS adds to a block's way, at mainnet's size. Needs Linux and `nats-server`, and no Python package.

    python3 benches/nats.py [--hypergate target/release/hypergate] [--seconds 60] [--publishers 1]

One simulated node feeds a gateway on its files and, through NATS, another. A client of each follows the same book, and
the kernel stamps the messages as they arrive. The added latency is the difference between the two, block by block.
Then many clients join the gateway on NATS, to show what each one costs.
"""

import argparse
import base64
import contextlib
import json
import os
import re
import resource
import select
import socket
import struct
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

SO_TIMESTAMPNS = 35
PATIENCE_SECONDS = 60
SUBSCRIPTIONS = [{"type": "l2Book", "coin": "BTC"}, {"type": "l4Book", "coin": "SOL"}]
CROWD_SUBSCRIPTIONS = [{"type": "l2Book", "coin": coin} for coin in ("BTC", "ETH", "SOL")]
CROWD_SECONDS = 8


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def get(address: str, path: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}{path}") as reply:
        return str(reply.read().decode())


def wait_until_ready(address: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            get(address, "/readyz")
            return
        time.sleep(0.05)
    raise SystemExit(f"nothing got ready on {address}")


def published(addresses: list[str], what: str) -> int:
    pattern = rf"(?m)^hypergate_publisher_{what}_total (\d+)"
    return sum(int(re.findall(pattern, get(address, "/metrics"))[0]) for address in addresses)


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, field: str) -> int:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) >> 10


class Client:
    """Notes when each block's message arrived."""

    def __init__(self, address: str, *subscriptions: dict[str, str]) -> None:
        host, port = address.split(":")
        self.socket = socket.create_connection((host, int(port)))
        self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        key = base64.b64encode(os.urandom(16)).decode()
        self.socket.sendall(
            f"GET /ws HTTP/1.1\r\nHost: {address}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {key}\r\n\r\n".encode()
        )
        if b" 101 " not in self.socket.recv(4096):
            raise SystemExit(f"{address} refused the client")
        for subscription in subscriptions:
            request = json.dumps({"method": "subscribe", "subscription": subscription}).encode()
            self.socket.sendall(bytes([0x81, 0x80 | len(request), 0, 0, 0, 0]) + request)
        self.buffer = b""
        self.arrivals_ms: dict[int, float] = {}

    def fileno(self) -> int:
        return self.socket.fileno()

    def read(self) -> None:
        data, stamps, _, _ = self.socket.recvmsg(1 << 20, 64)
        if not data:
            raise SystemExit("a gateway closed its client")
        self.buffer += data
        while (message := self.take_message()) is not None:
            if stamps and b'"Snapshot"' not in message and (found := re.search(rb'"block_height":(\d+)', message)):
                seconds, nanoseconds = struct.unpack("qq", stamps[0][2])
                self.arrivals_ms[int(found[1])] = seconds * 1e3 + nanoseconds / 1e6

    def take_message(self) -> bytes | None:
        if len(self.buffer) < 10:
            return None
        start = {126: 4, 127: 10}.get(self.buffer[1], 2)
        end = start + (int.from_bytes(self.buffer[2:start]) if start > 2 else self.buffer[1])
        if len(self.buffer) < end:
            return None
        message, self.buffer = self.buffer[start:end], self.buffer[end:]
        return message


def report_latency(name: str, on_files: Client, on_nats: Client) -> None:
    heights = sorted(on_files.arrivals_ms.keys() & on_nats.arrivals_ms.keys())[1:]
    added = sorted(on_nats.arrivals_ms[height] - on_files.arrivals_ms[height] for height in heights)
    figures = ", ".join(f"p{rank} {added[(len(added) - 1) * rank // 100]:.2f}" for rank in (10, 50, 90, 99, 100))
    print(f"added to {name}, ms: {figures} ({len(added)} blocks)")


def report_crowd(address: str, pid: int, count: int) -> None:
    memory_before, buffer = memory_mb(pid, "VmRSS"), bytearray(1 << 16)
    clients = {(client := Client(address, *CROWD_SUBSCRIPTIONS)).fileno(): client for _ in range(count)}
    with select.epoll() as readable:
        for descriptor in clients:
            readable.register(descriptor, select.EPOLLIN)
        for seconds in (2, CROWD_SECONDS):  # The first round takes what piled up while they joined.
            cpu_before, end, received = cpu_seconds(pid), time.monotonic() + seconds, 0
            while time.monotonic() < end:
                received += sum(clients[descriptor].socket.recv_into(buffer) for descriptor, _ in readable.poll(0.1))
    print(
        f"with {count} clients of {len(CROWD_SUBSCRIPTIONS)} l2Books: "
        f"{(cpu_seconds(pid) - cpu_before) / CROWD_SECONDS:.1%} of a core, "
        f"{memory_mb(pid, 'VmRSS') - memory_before} MB more, {received / count / CROWD_SECONDS / 1e3:.1f} KB/s each"
    )


def measure(options: argparse.Namespace, folder: Path, start: Callable[..., int]) -> None:
    nats, info, on_files, on_nats = (free_address() for _ in range(4))
    publishers = [free_address() for _ in range(options.publishers)]
    node = ["--node-dir", folder / "data", "--node-info", f"http://{info}/info"]
    serve = [options.hypergate, "serve", "--no-auth", "--admin-listen", "127.0.0.1:0", "--drain-secs", "0"]
    serve += ["--idle-timeout-secs", "600"]  # The clients answer no pings.
    publish = [options.hypergate, "publish", "--nats", nats, "--nats-snapshot-secs", options.snapshot_secs, *node]

    pids = {"nats-server": start("nats-server", "-js", "-sd", folder, "-a", "127.0.0.1", "-p", nats.split(":")[1])}
    start(options.hypergate, "simulate", "--mainnet", "--node-dir", folder / "data", "--info-listen", info)
    for number, address in enumerate(publishers, 1):
        pids[f"publisher {number}"] = start(*publish, "--admin-listen", address)
        wait_until_ready(address)
    began = time.monotonic()
    pids["gateway on NATS"] = start(*serve, "--listen", on_nats, "--nats", nats)
    wait_until_ready(on_nats)
    print(f"a gateway on NATS was ready after {time.monotonic() - began:.1f} s")
    snapshot_bytes = sum(path.stat().st_size for path in folder.glob("jetstream/*/streams/OBJ_*/msgs/*.blk"))
    print(f"the bucket holds {snapshot_bytes / 1e6:.0f} MB")
    pids["gateway on files"] = start(*serve, "--listen", on_files, *node)
    wait_until_ready(on_files)

    def totals() -> dict[str, float]:
        text = sum(path.stat().st_size for path in (folder / "data").rglob("*") if path.is_file())
        counts = {"text": text, "bytes": published(publishers, "bytes"), "blocks": published(publishers, "blocks")}
        return counts | {name: cpu_seconds(pid) for name, pid in pids.items()}

    pairs = [(Client(on_files, subscription), Client(on_nats, subscription)) for subscription in SUBSCRIPTIONS]
    before, end = totals(), time.monotonic() + options.seconds
    while time.monotonic() < end:
        for client in select.select([client for pair in pairs for client in pair], [], [], 0.1)[0]:
            client.read()
    rates = {name: (total - before[name]) / options.seconds for name, total in totals().items()}

    for subscription, pair in zip(SUBSCRIPTIONS, pairs, strict=True):
        report_latency(" ".join(subscription.values()), *pair)
    print(
        f"{rates['blocks']:.1f} blocks/s: files {rates['text'] / 1e6:.2f} MB/s, stream {rates['bytes'] / 1e6:.2f} MB/s"
    )
    for name, pid in pids.items():
        print(f"{name}: {rates[name]:.1%} of a core, {memory_mb(pid, 'VmRSS')} MB (peak {memory_mb(pid, 'VmHWM')})")
    for pair in pairs:
        for client in pair:
            client.socket.close()
    report_crowd(on_nats, pids["gateway on NATS"], options.clients)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hypergate", default="target/release/hypergate")
    parser.add_argument("--seconds", type=int, default=60, help="at most 120, after which the simulator prunes files")
    parser.add_argument("--publishers", type=int, default=1)
    parser.add_argument("--snapshot-secs", type=int, default=60)
    parser.add_argument("--clients", type=int, default=2500)
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def start(*command: object) -> int:
            environment = os.environ | {"TMPDIR": str(folder)}
            process = subprocess.Popen(
                list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process.pid

        measure(options, folder, start)


if __name__ == "__main__":
    main()
