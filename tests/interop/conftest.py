"""Starts `hypergate demo`, and keeps every client away from any other host."""

import os
import re
import runpy
import ssl
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CERTIFICATE = (HERE / "../gateway/operations/certificates/first.crt").resolve()
BINARY = Path(os.environ.get("HYPERGATE", HERE / "../../target/release/hypergate")).resolve()

for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[name]
os.environ["ALLOWED_ADDRESSES"] = ""
os.environ["PYTHONPATH"] = str(HERE / "fence")
# Node 20 has a WebSocket only behind this flag.
os.environ["NODE_OPTIONS"] = f"--experimental-websocket --import {(HERE / 'fence/preload.js').as_uri()}"
runpy.run_path(str(HERE / "fence/sitecustomize.py"))


def is_ready(url):
    try:
        with urllib.request.urlopen(f"{url}/readyz", context=ssl.create_default_context(cafile=CERTIFICATE)):
            return True
    except urllib.error.HTTPError:
        return False


@contextmanager
def run_demo(*flags):
    command = [BINARY, "demo", "--listen", "127.0.0.1:0", "--", "--admin-listen", "127.0.0.1:0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            links = (re.search(r"(https?://([\d.:]+))/", line) for line in demo.stdout)
            url, address = next(filter(None, links)).groups()
            os.environ["ALLOWED_ADDRESSES"] += f" {address}"
            while not is_ready(url):
                time.sleep(0.05)
            yield address
        finally:
            demo.terminate()


@pytest.fixture(scope="session")
def demo():
    """The demo's `host:port`. Its key is `demo`."""
    with run_demo("--private") as address:
        yield address


@pytest.fixture
def testnet_demo():
    with run_demo("--private", "--testnet") as address:
        yield address


@pytest.fixture
def run():
    """Runs a command in this folder, and gives what it printed."""

    def run(*command, **variables):
        # wscat ends as soon as its input does.
        reader, writer = os.pipe()
        with open(reader) as stdin, open(writer):
            options = {"cwd": HERE, "env": os.environ | variables, "text": True, "timeout": 100}
            done = subprocess.run(command, stdin=stdin, capture_output=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
