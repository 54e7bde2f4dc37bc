"""The fence holds. The address that it must refuse is a listener of this test's own."""

import socket
import sys

import pytest

CLIENTS = {
    "requests": [sys.executable, "-c", "import requests; requests.get('http://ADDRESS', timeout=5)"],
    "fetch": ["node", "-e", "fetch('http://ADDRESS')"],
    "https": ["node", "-e", "require('https').get('https://ADDRESS')"],
    "ws": ["node_modules/.bin/wscat", "-c", "wss://ADDRESS"],
}


@pytest.mark.parametrize("client", CLIENTS)
def test_another_address_is_fenced_off(run, client):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = "{}:{}".format(*listener.getsockname())
        with pytest.raises(AssertionError, match="fenced off"):
            run(*[word.replace("ADDRESS", address) for word in CLIENTS[client]])
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
