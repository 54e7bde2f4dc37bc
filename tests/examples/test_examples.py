"""Runs the example clients against a simulated market, cuts their connection, and kills their gateway."""

import os
import socket
import sys
import time
from pathlib import Path

import pytest
from conftest import DEMO_USER, HYPERGATE, Cable, running

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
CLIENTS = {"python": [sys.executable, "l4_book.py"], "typescript": ["node", "--import", "tsx", "l4_book.ts"]}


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


def test_a_maker_moves_up_from_the_back_of_a_queue(demo_port):
    command = [sys.executable, "maker.py", f"http://127.0.0.1:{demo_port}/demo", "ETH", "0.01", "0.1"]
    with running(command, cwd=EXAMPLES, env=os.environ | {"PRIVATE_KEY": "0x" + "11" * 32}) as maker:
        read_until = reader(maker, [])
        read_until("joined")
        read_until("requoted")
        assert any(" behind 0 orders" in line for line in maker.stdout)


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
