"""The operator's page, on the admin address."""

import json
import re

import pytest
from browsing import MARKUP, copied, info, look_at, on_each_screen
from conftest import Node, fetch, free_address
from playwright.sync_api import expect
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

TOKEN = "the-admin-token-of-this-test"


def enter_token(page, token):
    page.fill("#secret", token)
    page.keyboard.press("Enter")


def subscribe(socket, **subscription):
    socket.send(json.dumps({"method": "subscribe", "subscription": subscription}))


def close_code(socket):
    with pytest.raises(ConnectionClosed) as closed:
        while True:
            socket.recv(timeout=60)
    return closed.value.rcvd.code


@on_each_screen
def test_an_operator_makes_a_key_watches_it_and_revokes_it(page, node, tmp_path):
    address, recording = free_address(), ["--archive", tmp_path / "archive", "--record", "--archive-segment-secs", "1"]
    gateway = node.serve(address, "--admin-token", TOKEN, *recording)
    page.goto(f"http://{gateway.admin}/")
    enter_token(page, node.key)
    expect(page.locator("#secret-reason")).to_have_text("The gateway does not accept that token.")
    expect(page.locator("#lag dd").first).to_have_text("–")
    enter_token(page, TOKEN)
    expect(page.locator("#status")).to_have_text("Ready")
    expect(page.locator("#lag dd").first).to_have_text(re.compile(r"^\d+ m?s$"))
    expect(page.locator("#disk")).to_contain_text("Free of")

    page.get_by_role("button", name="New key").click()
    page.get_by_label("Name").fill(MARKUP)
    page.get_by_label("Coins").fill("BTC, ETH")
    page.get_by_label("GB a day").fill("50")
    page.keyboard.press("Enter")
    expect(page.locator("#key-mistake")).to_contain_text("A key's name has 1 to 64 letters")
    look_at(page, "new-key", is_whole=False)
    page.get_by_label("Name").fill("acme")
    page.keyboard.press("Enter")
    key = copied(page, page.get_by_role("button", name="Copy the key"))
    look_at(page, "made-key", is_whole=False)
    page.get_by_role("button", name="Done").click()
    expect(page.locator("body")).not_to_contain_text(key)

    url = f"ws://{address}/ws?key={key}"
    with connect(url, proxy=None, max_queue=None) as first, connect(url, proxy=None, max_queue=None) as second:
        subscribe(first, type="bbo", coin="BTC")
        subscribe(second, type="bbo", coin="ETH", user=MARKUP)
        row = page.locator("#keys .rows .row", has_text="acme").get_by_role("cell")
        usage = [re.compile("^[1-9]"), re.compile(r"^[1-9].*B$"), "2"]
        expect(row).to_have_text(["acme", "2", *usage, "BTC, ETH · 50 GB a day", "Revoke"])
        expect(page.locator("#connections .rows .wide")).to_have_text(["bbo BTC", f"bbo ETH {MARKUP}"])
        expect(page.locator("#archive .rows .row")).to_have_count(1)
        first_block = info(address, node.key, type="archiveRanges")[0]["first"]["height"]
        expect(page.locator("#archive .rows")).to_contain_text(f"{first_block:,}")
        expect(page.locator("img")).to_have_count(1)
        look_at(page, "admin")

        page.get_by_role("button", name="Close").first.click()
        page.get_by_role("button", name="Close it").click()
        assert close_code(first) == 4011

        row.get_by_role("button").click()
        page.keyboard.press("Escape")
        page.fill("#filter", "acm")
        expect(page.locator("#keys .rows .row")).to_have_count(1)
        assert fetch(address, f"/info?key={key}", b'{"type":"meta"}')[0] == 200
        row.get_by_role("button").click()
        page.locator("#confirm").click()
        assert close_code(second) == 4004
    expect(row.get_by_role("button")).to_have_count(0)


def test_it_shows_stale_coins_and_gaps(page, start, tmp_path):
    faults = ["--fault", "missing-fills,bad-diff", "--fault-every-secs", "2", "--snapshot-delay-secs", "600"]
    gateway = Node(start, tmp_path, *faults).serve(free_address(), "--admin-token", TOKEN)
    page.goto(f"http://{gateway.admin}/")
    enter_token(page, TOKEN)
    expect(page.locator("#stale dd")).to_have_text(["1", "@1"])
    expect(page.locator("#gaps dd")).to_have_text([re.compile("^[1-9]"), re.compile("^fills [1-9]")])
    expect(page.locator("#archive .rows")).to_have_attribute("data-empty", re.compile("--archive"))
    look_at(page, "faults")
    gateway.stop()
    expect(page.locator("#status")).to_have_text("Offline")


def test_it_says_how_to_turn_the_api_on(page, node):
    page.goto(f"http://{node.serve(free_address()).admin}/")
    expect(page.locator("#cause")).to_contain_text("start the gateway with --admin-token")
