"""The live view and the API docs, in headless Chromium."""

import json
import re
import threading

import pytest
from browsing import MARKUP, ScriptedFeed, clipboard, copied, look_at, on_each_screen, texts
from conftest import HYPERGATE, free_address, wait_until_ready
from playwright.sync_api import expect
from websockets.sync.client import connect
from websockets.sync.server import serve

ALICE, BOB = "0x" + "a" * 40, "0x" + "b" * 40


def book(*bids):
    return {"coin": "BTC", "time": 5000, "levels": [[{"px": px, "sz": sz, "n": 1} for px, sz in bids], []]}


def order(oid, size, user=ALICE):
    return {"user": user, "side": "B", "limitPx": "0.3", "sz": size, "oid": oid, "timestamp": 0}


def snapshot(*orders):
    return {"Snapshot": {"coin": "BTC", "time": 0, "levels": [orders, []]}}


def updates(changes):
    diff = {"coin": "BTC", "user": BOB, "side": "B", "px": "0.3"}
    diffs = [{**diff, "oid": oid, "raw_book_diff": change} for oid, change in changes.items()]
    return {"Updates": {"time": 5000, "book_diffs": diffs}}


def send(page, preset):
    page.get_by_role("button", name=preset, exact=True).click()
    page.get_by_role("button", name="Send").click()


def tab_to(page, selector):
    for _ in range(100):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    raise AssertionError(f"the keyboard does not reach {selector}")


@on_each_screen
def test_the_demos_link_shows_a_live_market(page, demo):
    page.goto(demo.link)
    expect(page.locator("#status")).to_have_text("Live")
    expect(page.locator("#ladder button:visible")).to_have_count(24)
    expect(page.locator("#timing")).to_have_text(re.compile(r"\d+ m?s"))
    expect(page.locator("#height")).not_to_have_text(page.inner_text("#height"))
    expect(page.locator("#bid-area")).to_have_attribute("d", re.compile(r"^M[-\d. HVe]+Z$"))
    assert "key" not in page.url

    send(page, "bbo")
    expect(page.locator("#frames")).to_contain_text('{"channel":"bbo","data":{"coin":"BTC"')
    expect(page.locator("#trades .rows .row").first).to_be_visible()
    page.locator("#bids button").last.click()
    expect(page.locator("#queue .rows .row").first).to_contain_text("0x")
    expect(page.locator("#queue .heading > :visible")).to_have_count(6)
    page.mouse.move(0, 0)
    look_at(page, "live")

    page.get_by_role("button", name="Key").click()
    look_at(page, "key")


@on_each_screen
def test_the_search_finds_every_kind_of_market_and_takes_no_half_name(page, demo):
    page.goto(demo.link)
    options = page.get_by_role("option")
    for typed, found in [("hype/", "@107HYPE/USDCSpot"), ("heads: y", re.compile(r"#\d+0Heads: YesOutcome"))]:
        page.fill("#coin", typed)
        expect(options).to_have_text([found])

    page.fill("#coin", "nothing")
    expect(page.locator("#markets")).to_have_text("No market matches.")
    page.keyboard.press("Enter")
    page.fill("#coin", "x")
    expect(page).to_have_title("BTC · hypergate")
    look_at(page, "search")

    page.fill("#coin", "gol")
    page.keyboard.press("Enter")
    expect(page).to_have_title("xyz:GOLD · hypergate")
    expect(page.locator("#bids button").first).to_be_enabled()
    page.fill("#coin", "et")
    options.first.click()
    expect(page.locator("#mid")).to_have_text(re.compile(r"^\d,\d{3}\b"))
    page.go_back()
    expect(page.locator("#coin")).to_have_value("xyz:GOLD")


def test_a_node_that_stops_shows_as_stalled_with_the_books_age(page, node):
    address = free_address()
    node.serve(address, "--max-silence-secs", "3600")
    page.goto(f"http://{address}/#key={node.key}")
    expect(page.locator("#status")).to_have_text("Live")
    node.simulator.stop()
    expect(page.locator("#status")).to_have_text("Stalled")
    expect(page.locator("#cause")).to_contain_text("The feed is stalled: ")
    expect(page.locator("#timing")).to_have_text(re.compile(r"^([3-9]|\d\d+) s$"))
    expect(page.locator("#ladder")).not_to_have_css("opacity", "1")
    look_at(page, "stalled")


def test_old_blocks_a_stale_book_a_gap_and_a_silent_socket_show_as_such(page, demo):
    feed = ScriptedFeed(page, {"l2Book": [book(("0.3", "1.0"))], "trades": []})
    page.clock.install()
    page.goto(demo.link)
    expect(page.locator("#bids button").first).to_be_enabled()
    hour = 3_600_000
    feed.send("feedStatus", feed.status(time=hour, sent_time=3 * hour))
    expect(page.locator("#status")).to_have_text("Behind")
    expect(page.locator("#cause")).to_contain_text("2 h old: this is a replay")
    feed.send("feedStatus", feed.status(state="degraded", stale=["ETH"], time=hour, sent_time=4 * hour))
    expect(page.locator("#timing")).to_have_text("3 h")
    feed.send("feedStatus", feed.status(state="degraded", stale=["BTC"], time=6 * hour, sent_time=6 * hour))
    expect(page.locator("#timing")).to_have_text("5 h")

    feed.send("feedStatus", {"stream": "fills", "after": 7, "before": 9}, channel="feedGap")
    expect(page.locator("#trades .rows")).to_have_text("Trades may be missing here")
    page.clock.fast_forward(hour)
    expect(page.locator("#status")).to_have_text("Silent")
    expect(page.locator("#timing")).to_have_text("6 h")


def test_it_asks_for_a_key_and_outlasts_a_restart(page, node):
    address = free_address()
    gateway = node.serve(address)
    page.goto(f"http://{address}/#key=wrong")
    expect(page.locator("#secret-reason")).to_contain_text("does not accept")
    page.fill("#secret", node.key)
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_have_text("Live")

    gateway.stop()
    expect(page.locator("#status")).to_have_text("Offline")
    node.serve(address)
    expect(page.locator("#status")).to_have_text("Live")
    node.keys("revoke", "tester")
    expect(page.locator("#secret-dialog")).to_be_visible()


def test_a_refusal_shows_its_cause_and_what_to_do(page, node):
    key = node.keys("add", "narrow", "--max-connections", "1", "--coins", "BTC").strip()
    address = free_address()
    node.serve(address)
    with connect(f"ws://{address}/ws?key={key}", proxy=None):
        page.goto(f"http://{address}/#key={key}")
        expect(page.locator("#cause")).to_have_text("This key has its limit of 1 connections.")
        expect(page.locator("#advice")).to_contain_text("Close another of its connections")
    expect(page.locator("#status")).to_have_text("Live")
    send(page, "bbo")
    expect(page.locator("#frames")).to_contain_text("This key has its limit of 1 connections.")

    page.goto(f"http://{address}/#coin=ETH")
    expect(page.locator("#cause")).to_have_text("l2Book was refused: this key is not entitled to the coin ETH.")
    expect(page.locator("#status")).to_have_text("Refused")
    page.get_by_role("link", name="Past").click()
    expect(page.locator("#cause")).to_contain_text("start the gateway with --archive")


def test_a_relay_shows_the_book_of_an_upstream_that_knows_only_hyperliquids_fields(page, start):
    first = {"l2Book": book(("0.3", "1.0")), "l4Book": snapshot(order(1, "1.0")), "trades": []}
    first["l4Book"]["Snapshot"]["block_height"] = 1
    first["l4Book"]["Snapshot"]["levels"][0][0].update(coin="BTC")

    def converse(socket):
        for request in map(json.loads, socket):
            subscription = request.get("subscription")
            if request["method"] != "subscribe":
                socket.send('{"channel":"pong"}')
            elif {name for name, value in subscription.items() if value} == {"type", "coin"}:
                socket.send(json.dumps({"channel": "subscriptionResponse", "data": request}))
                socket.send(json.dumps({"channel": subscription["type"], "data": first[subscription["type"]]}))
            else:
                socket.send(
                    json.dumps({"channel": "error", "data": f"Invalid subscription {json.dumps(subscription)}"})
                )

    with serve(converse, "127.0.0.1", 0) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        address, port = free_address(), upstream.socket.getsockname()[1]
        addresses = ["--listen", address, "--admin-listen", "127.0.0.1:0", "--upstream", f"ws://127.0.0.1:{port}/ws"]
        relay = start(HYPERGATE, "serve", "--key", "relayed", *addresses)
        wait_until_ready(address)
        page.goto(f"http://{address}/#key=relayed")
        page.locator("#bids button").first.click()
        expect(page.locator("#queue-total")).to_have_text("Total 1 in 1 order")
        expect(page.locator("#status")).to_have_text("Live")
        relay.stop()


def test_it_shows_exactly_what_the_feed_says_and_as_text(page, demo):
    changes = {1: "remove", 4: {"new": {"sz": "7.0", "insertBefore": 3}}, 2: {"update": {"newSz": "0.5"}}}
    orders = [snapshot(order(1, "5.0"), order(2, "1.0", MARKUP), order(3, "2.0")), updates(changes)]
    feed = ScriptedFeed(page, {"l2Book": [book(("0.3", "0.1"), ("0.25", "90071992547409931.2"))], "l4Book": orders})
    page.goto(demo.link)
    page.locator("#bids button").first.click()
    expect(page.locator("#queue .rows")).to_contain_text("0xbbbb")
    assert texts(page, "#bids button:enabled") == [
        ["0.30", "0.1", "0.1", "1"],
        ["0.25", "90,071,992,547,409,931.2", "90,071,992,547,409,931.3", "1"],
    ]
    assert texts(page, "#queue .rows .row") == [
        ["1", "<img s…(1)>", "2", "0.5", "0.0", "5 s"],
        ["2", "0xbbbb…bbbb", "4", "7.0", "0.5", "0 ms"],
        ["3", "0xaaaa…aaaa", "3", "2.0", "7.5", "5 s"],
    ]
    expect(page.locator("#queue-total")).to_have_text("Total 9.5 in 3 orders")
    assert copied(page, page.get_by_role("button", name="Copy the address").nth(1)) == BOB

    send(page, "bbo")
    page.locator(".frame.received summary").click()
    expect(page.locator(".json")).to_contain_text(MARKUP)
    feed.send("feedStatus", feed.status())
    expect(page.locator("#cause")).to_contain_text(MARKUP)
    page.goto(f"http://{demo.address}/#coin={MARKUP}")
    expect(page.locator("#coin")).to_have_value(MARKUP)
    expect(page.locator("img")).to_have_count(1)


def test_rows_hold_still_under_the_pointer(page, demo):
    orders = snapshot(order(1, "1.0"), order(2, "2.0", BOB))
    feed = ScriptedFeed(page, {"l2Book": [book(("0.3", "3.0"), ("0.2", "1.0"))], "l4Book": [orders], "trades": []})
    page.goto(demo.link)
    best = page.locator("#bids button").first
    best.hover()
    feed.send("l2Book", book(("0.4", "5.0"), ("0.3", "4.0")))
    expect(best).to_contain_text("9")
    assert texts(page, "#bids button:enabled") == [["0.3", "4", "9", "1"], ["0.2", "–", "–", "–"]]
    best.click()
    expect(page.locator("#queue-level")).to_have_text("bids at 0.3")

    first = page.locator("#queue .rows .row").first
    first.hover()
    expect(best).to_contain_text("0.4")
    feed.send("l4Book", updates({1: "remove"}))
    feed.send("feedStatus", feed.status(block_height=8))
    expect(page.locator("#height")).to_have_text("8")
    expect(first).to_contain_text("0xaaaa")
    page.mouse.move(0, 0)
    expect(first).to_contain_text("0xbbbb")


@pytest.mark.parametrize("page", ["phone"], indirect=True)
def test_a_touch_picks_a_price_and_holds_the_rows_only_for_a_while(page, demo):
    feed = ScriptedFeed(page, {"l2Book": [book(("0.3", "1.0"))], "l4Book": [], "trades": []})
    page.goto(demo.link)
    best = page.locator("#bids button").first
    best.tap()
    expect(page.locator("#queue")).to_be_in_viewport(ratio=0.95)
    expect(page.locator("#queue-level")).to_have_text("bids at 0.3")
    feed.send("l2Book", book(("0.4", "5.0")))
    expect(best).to_contain_text("0.4")


@on_each_screen
def test_the_keyboard_reaches_a_queue_and_copies_with_no_clipboard_api(page, demo):
    ScriptedFeed(page, {"l2Book": [book(("0.3", "1.0"))], "l4Book": [snapshot(order(1, "1.0"))], "trades": []})
    page.goto(demo.link)
    expect(page.locator("#bids button").first).to_be_enabled()
    page.evaluate("navigator.clipboard.writeText = undefined")
    tab_to(page, "#bids button")
    page.keyboard.press("Enter")
    expect(page.locator("#queue-total")).to_have_text("Total 1 in 1 order")
    tab_to(page, "#queue .copy")
    page.keyboard.press("Enter")
    assert clipboard(page) == ALICE
    tab_to(page, "#reset")


@on_each_screen
def test_the_console_unfolds_and_copies_all_of_a_long_message(page, demo):
    long = snapshot(*(order(2**60 + index, "1.0") for index in range(950)))
    ScriptedFeed(page, {"l2Book": [], "trades": [], "l4Book": [long]})
    page.goto(demo.link)
    send(page, "l4Book")
    frame = page.locator(".frame.received")
    assert copied(page, frame.get_by_role("button")) == json.dumps({"channel": "l4Book", "data": long})

    frame.locator("summary").click()
    for name in ["levels", "0", "900 to 949", "949"]:
        frame.locator("summary b").get_by_text(name, exact=True).first.click()
    expect(frame.get_by_text(f"oid: {2**60 + 949}", exact=True)).to_be_visible()
    look_at(page, "console")
    frame.locator("summary").first.click()
    expect(frame.locator(".json")).to_be_hidden()


def test_the_console_keeps_what_comes_during_a_pause_within_its_bound(page, demo):
    feed = ScriptedFeed(page, {"l2Book": [], "trades": [], "bbo": [0]})
    page.goto(demo.link)
    send(page, "bbo")
    received, pause = page.locator(".frame.received summary span"), page.get_by_role("button", name="Pause")
    expect(received).to_have_count(1)

    def pause_for(numbers, note):
        pause.click()
        for number in numbers:
            feed.send("bbo", number)
        expect(page.locator("#frames-note")).to_have_text(f"{note} It keeps the newest 1,000 frames or 64 MB.")
        pause.click()
        expect(received.first).to_contain_text(str(numbers[-1]))
        return [json.loads(text)["data"] for text in reversed(received.all_text_contents())]

    assert pause_for(range(1, 301), "300 waiting.") == list(range(301))
    assert pause_for(range(301, 1306), "1,000 waiting. 5 older frames were dropped.") == list(range(306, 1306))


@on_each_screen
def test_the_api_docs_lead_from_a_channel_to_its_shapes(page, demo):
    page.goto(demo.link)
    page.get_by_role("link", name="API").click()
    page.get_by_role("navigation").get_by_role("link", name="trades", exact=True).click()
    expect(page.locator("#ws-trades")).to_be_in_viewport()
    look_at(page, "docs", is_whole=False)
    page.locator("#ws-trades ~ dl").get_by_role("link", name="Trade", exact=True).first.click()
    expect(page.locator("#shape-Trade")).to_be_in_viewport()
    targets = page.locator("a[href^='#']").evaluate_all("links => links.map(link => link.hash.slice(1))")
    assert set(targets) <= set(page.locator("[id]").evaluate_all("nodes => nodes.map(node => node.id)"))


def test_on_a_relay_an_old_book_is_not_shown_as_live(page, demo):
    relays = ScriptedFeed.status(block_height=None, time=None, sent_time=0)
    feed = ScriptedFeed(page, {"feedStatus": [relays], "l2Book": [book(("0.3", "1.0"))], "trades": []})
    page.goto(demo.link)
    expect(page.locator("#bids button").first).to_be_enabled()
    feed.send("feedStatus", {**relays, "sent_time": 60_000})
    expect(page.locator("#status")).to_have_text("Quiet")
    expect(page.locator("#ladder")).not_to_have_css("opacity", "1")
