"""Starts the real programs, on loopback and on free ports."""

import os
import re
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest

pytest_plugins = ["browsing"]

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
HYPERGATE = os.environ.get("HYPERGATE", str(ROOT / "target/release/hypergate"))
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(check, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def fetch(address, path, body=None):
    """The status and the text. The status is 0 if nothing answers."""
    try:
        with DIRECT.open(f"http://{address}{path}", body, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()
    except OSError:
        return 0, ""


def wait_until_ready(address):
    eventually(lambda: fetch(address, "/readyz")[0] == 200, f"{address} to be ready")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def heed_interrupts():
    """A shell's background job ignores SIGINT, and its children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Program(subprocess.Popen):
    def __init__(self, command, log, **options):
        self.log = log
        with log.open("w") as file:
            super().__init__(command, stdout=file, stderr=file, preexec_fn=heed_interrupts, **options)

    def output(self):
        return self.log.read_text()

    def comes_to_print(self, pattern):
        return eventually(lambda: re.search(pattern, self.output()), pattern)

    def stop(self):
        self.send_signal(signal.SIGINT)
        try:
            return self.wait(15)
        finally:
            self.kill()


@pytest.fixture
def start(tmp_path):
    """Starts a program, which ends with the test."""
    programs = []

    def start(*command, **options):
        programs.append(Program(command, tmp_path / f"{len(programs)}.log", **options))
        return programs[-1]

    yield start
    for program in reversed(programs):
        program.stop()
        print(program.args, program.output()[-2000:], sep="\n")


class Node:
    """A simulated node and API, and a keys file with one key."""

    def __init__(self, start, folder, *flags):
        self.start, self.data, self.keys_file = start, folder / "hl/data", folder / "keys.toml"
        self.info, self.api = free_address(), free_address()
        addresses = ["--info-listen", self.info, "--api-listen", self.api]
        self.simulator = start(HYPERGATE, "simulate", "--node-dir", self.data, *addresses, *flags)
        eventually(lambda: fetch(self.info, "/")[0], "the node")
        self.flags = ["--node-dir", self.data, "--node-info", f"http://{self.info}"]
        self.key = self.keys("add", "tester").strip()

    def keys(self, *arguments):
        return run(HYPERGATE, "keys", *arguments, "--keys-file", self.keys_file)

    def serve(self, address, *flags):
        """A gateway that is ready. Its `admin` is its admin address."""
        admin = free_address()
        addresses = ["--listen", address, "--admin-listen", admin]
        gateway = self.start(HYPERGATE, "serve", *addresses, "--keys-file", self.keys_file, *self.flags, *flags)
        gateway.admin = admin
        wait_until_ready(address)
        return gateway


@pytest.fixture
def node(start, tmp_path):
    return Node(start, tmp_path)
