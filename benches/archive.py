"""Measures the archive on a simulated node of mainnet's size. docs/performance.md has the results.

Usage: benches/archive.py BINARY FOLDER [STEP…]. It needs Linux, the `websockets` package, and 15 GB in FOLDER.
`record` and `fills` make the archives that the other steps read, so those can be run again alone.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from websockets.sync.client import connect

WALLET = "0x" + "ab" * 20
START_MS = 1_767_225_600_000
BLOCKS = 5_000
BLOCK_SECS = 0.08
# Long enough to hold a whole minute between two checkpoints.
RECORD_SECS = 125
FILL_COUNTS = [2_000_000, 20_000_000]
REPEATS = 5


@contextmanager
def started(command: list[str], until: str) -> Iterator[tuple[int, str]]:
    """Gives the process's id, and what the pattern finds in its output."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            found = (re.search(until, line) for line in process.stdout or [])
            yield process.pid, next(filter(None, found)).group(1)
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def gateway(binary: str, command: str, archive: Path, *flags: str) -> Iterator[str]:
    own = [binary, command, "--archive", str(archive), "--no-auth", "--listen", "127.0.0.1:0", "--drain-secs", "0"]
    with started([*own, *flags], r"listening on ([\d.:]+)") as (_, address):
        yield address


def ask(address: str, request: dict[str, object]) -> tuple[str, bytes]:
    """Gives the times in words, and the answer."""
    millis = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        with urllib.request.urlopen(f"http://{address}/info", json.dumps(request).encode()) as response:
            answer: bytes = response.read()
        millis.append((time.perf_counter() - began) * 1000)
    return f"{millis[0]:.0f} ms at first, median {statistics.median(millis):.0f} ms", answer


def peak_mb(binary: str, archive: Path, *arguments: str | Path) -> int:
    """Runs an `archive` command to its end."""
    command = [binary, "archive", "--archive", str(archive), *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return usage.ru_maxrss >> 10


def cpu_secs(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def record(binary: str, folder: Path) -> None:
    node = ["--node-dir", str(folder / "data")]
    simulate = [binary, "simulate", "--mainnet", *node, "--info-listen", "127.0.0.1:0"]
    with started(simulate, r"(http://\S+)") as (_, info):
        command = [binary, "record", "--archive", str(folder / "archive"), *node, "--node-info", info]
        with started(command, "(stored a checkpoint)") as (pid, _):
            before = cpu_secs(pid)
            time.sleep(RECORD_SECS)
            peak = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
            print(f"recorder: {(cpu_secs(pid) - before) / RECORD_SECS:.2f} cores, {int(peak) >> 10} MB")


def book_range(binary: str, archive: Path) -> tuple[int, int]:
    listing = subprocess.check_output([binary, "archive", "list", "--archive", archive], text=True)
    first, last = re.findall(r"books at (\d+) to (\d+)", listing)[0]
    return int(first), int(last)


def books(binary: str, folder: Path) -> None:
    archive = folder / "archive"
    _, last = book_range(binary, archive)
    checkpoints = sorted(int(path.name.split("-")[0]) for path in archive.glob("checkpoints/*/*"))
    ends = [height - 1 for height in checkpoints[1:]] + [last]
    distance, height = max((end - start, end) for start, end in zip(checkpoints, ends, strict=True))
    with gateway(binary, "serve", archive) as address:
        took, _ = ask(address, {"type": "l4BookSnapshot", "coin": "BTC", "atHeight": height})
        print(f"BTC's L4 book, {distance} blocks after a checkpoint: {took}")


def replay(binary: str, folder: Path) -> None:
    archive = folder / "archive"
    first, last = book_range(binary, archive)
    with gateway(binary, "replay", archive, "--speed", "max") as address:
        time.sleep(1)
        with connect(f"ws://{address}/ws", max_size=None, compression=None) as socket:
            socket.send(json.dumps({"method": "subscribe", "subscription": {"type": "l4Book", "coin": "BTC"}}))
            arrivals = [time.perf_counter() for _ in socket]
        print(f"replay: {(last - first) * BLOCK_SECS / (arrivals[-1] - arrivals[2]):.1f} times real time")


def write_fills(path: Path, count: int, blocks: int) -> None:
    """One block a minute. The wallet has a fill in two of every five."""
    path.parent.mkdir(parents=True)
    with path.open("w") as file:
        for block in range(blocks):
            now, events = START_MS + block * 60_000, []
            for at in range(count // blocks):
                number = block * count + at
                user = WALLET if at == 0 and block % 5 < 2 else f"0x{number * 2654435761 % 50_021:x}".ljust(42, "1")
                events.append(
                    f'["{user}",{{"coin":"C{at // 2 % 100}","px":"{100 + number % 97}.5","sz":"1.0",'
                    f'"side":"{"BA"[at % 2]}","time":{now},"startPosition":"0.0","dir":"Open Long","closedPnl":"0.0",'
                    f'"hash":"0x{os.urandom(32).hex()}","oid":{number},"crossed":{str(at % 2 == 0).lower()},'
                    f'"fee":"0.1","tid":{number // 2},"feeToken":"USDC","twapId":null}}]'
                )
            stamp = datetime.fromtimestamp(now / 1000, UTC).strftime("%Y-%m-%dT%H:%M:%S.0")
            head = f'"local_time":"{stamp}","block_time":"{stamp}","block_number":{block + 1}'
            file.write(f'{{{head},"events":[{",".join(events)}]}}\n')


def fills(binary: str, folder: Path) -> None:
    few, many = FILL_COUNTS
    # Memory follows a segment's size, so the fewer fills are also imported in blocks as large as the others'.
    imports = [(str(few), few, BLOCKS), ("dense", few, BLOCKS * few // many), (str(many), many, BLOCKS)]
    for name, count, blocks in imports:
        files = folder / f"files-{name}"
        write_fills(files / "node_fills_by_block/hourly/20260101/0", count, blocks)
        peak = peak_mb(binary, folder / name, "import", "--node-dir", files, "--archive-segment-secs", "3600")
        print(f"import of {count} fills, {count // blocks * 60} a segment: {peak} MB")
        shutil.rmtree(files)


def queries(binary: str, folder: Path) -> None:
    candles = {"coin": "C0", "interval": "1m", "startTime": 0, "endTime": START_MS + (BLOCKS - 1) * 60_000}
    requests: list[dict[str, object]] = [
        {"type": "userFills", "user": WALLET},
        {"type": "candleSnapshot", "req": candles},
    ]
    for count in FILL_COUNTS:
        with gateway(binary, "serve", folder / str(count)) as address:
            for request in requests:
                took, answer = ask(address, request)
                print(f"{request['type']}, {len(json.loads(answer))} items among {count} fills: {took}")


def exports(binary: str, folder: Path) -> None:
    for count in FILL_COUNTS:
        peak = peak_mb(binary, folder / str(count), "export", "--table", "fills", "--out", os.devnull)
        print(f"export of {count} fills: {peak} MB")
    first, last = book_range(binary, folder / "archive")
    for blocks in [(last - first) // 10, last - first]:
        flags = ["--table", "l4", "--to", str(first + blocks), "--out", os.devnull]
        print(f"export of all books, {blocks} blocks: {peak_mb(binary, folder / 'archive', 'export', *flags)} MB")


def main() -> None:
    steps = {step.__name__: step for step in [record, books, replay, fills, queries, exports]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("folder", type=Path)
    parser.add_argument("steps", nargs="*", metavar="step", help=f"{', '.join(steps)} [default: all]")
    settings = parser.parse_args()
    for name in settings.steps or steps:
        if name not in steps:
            parser.error(f"there is no step {name}")
        steps[name](settings.binary, settings.folder)


if __name__ == "__main__":
    main()
