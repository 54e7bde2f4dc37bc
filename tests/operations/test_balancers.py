"""The shipped HAProxy and nginx configs, with only their addresses and log path changed."""

import re
import sys

import pytest
from conftest import DEPLOY, ROOT, eventually, fetch, free_address, wait_until_ready


def adapted(name, folder, changes):
    text = (DEPLOY / name).read_text()
    for old, new in changes.items():
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


def haproxy(start, folder, front, gateways):
    return start("haproxy", "-db", "-f", adapted("haproxy.cfg", folder, {"bind :8000": f"bind {front}", **gateways}))


def nginx(start, folder, front, gateways):
    changes = {"listen 8000": f"listen {front}", "/var/log/nginx/hypergate.log": "/dev/stdout", **gateways}
    site = adapted("nginx.conf", folder, changes)
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
    # As Debian's own nginx.conf does, this logs whatever the site does not keep out.
    logs = "access_log /dev/stdout;"
    main = folder / "main.conf"
    main.write_text(f"daemon off; pid pid; error_log stderr; events {{}} http {{ {temporary} {logs} include {site}; }}")
    return start("nginx", "-p", folder, "-e", "stderr", "-c", main)


@pytest.mark.parametrize("balance", [haproxy, nginx])
def test_a_rolling_restart_needs_no_second_snapshot_and_logs_no_key(balance, node, start, tmp_path):
    front, addresses = free_address(), [free_address(), free_address()]
    gateways = [node.serve(address) for address in addresses]
    balancer = balance(start, tmp_path, front, {"127.0.0.1:8001": addresses[0], "127.0.0.1:8002": addresses[1]})
    wait_until_ready(front)
    client = start(sys.executable, ROOT / "examples/l4_book.py", f"ws://{front}/ws?key={node.key}", "BTC")

    def events(kind):
        assert client.poll() is None, client.output()
        return len(re.findall(f"^{kind} ", client.output(), re.MULTILINE))

    def verifies_more():
        before = events("verified")
        eventually(lambda: events("verified") > before + 10, "more verified blocks")

    def serves_client(gateway):
        return 'hypergate_connections{key="tester"} 1' in fetch(gateway.admin, "/metrics")[1]

    def ask():
        return [fetch(front, path, b'{"type":"allMids"}')[0] for path in [f"/{node.key}/info", f"/info?key={node.key}"]]

    verifies_more()
    # The client's gateway goes first, so that it has to move twice.
    for index in sorted([0, 1], key=lambda index: not serves_client(gateways[index])):
        gateways[index].terminate()
        assert gateways[index].wait(30) == 0
        assert ask() == [200, 200]
        verifies_more()
        gateways[index] = node.serve(addresses[index])
    assert (events("snapshot"), events("resumed")) == (1, 2)

    # A balancer says most when it fails.
    client.stop()
    for gateway in gateways:
        gateway.stop()
    assert min(ask()) >= 500
    balancer.comes_to_print("GET 101")
    balancer.comes_to_print("POST 50")
    assert node.key not in balancer.output()
