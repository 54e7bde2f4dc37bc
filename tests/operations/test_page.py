"""The live page, in headless Chromium."""

import json
import re
import shutil

import pytest
from conftest import HYPERGATE, ROOT, free_address
from playwright.sync_api import expect, sync_playwright

SCREENSHOTS = ROOT / "target/ci/operations/screenshots"
MARKUP = "<img src=x onerror=alert(1)>"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1360, "height": 920})
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []


def texts(page, rows):
    return page.locator(rows).evaluate_all("rows => rows.map(row => [...row.children].map(cell => cell.textContent))")


def test_the_demos_link_shows_a_live_market(page, start):
    demo = start(HYPERGATE, "demo", "--listen", "127.0.0.1:0")
    link = demo.comes_to_print(r"(http://\S+/)#key=demo")
    demo.comes_to_print("the books are current")
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    page.goto(link[0])
    expect(page.locator("#status")).to_have_text("Live")
    expect(page.locator("#ladder button:enabled")).to_have_count(24)
    expect(page.locator("#lag")).to_have_text(re.compile(r"\d+ m?s"))
    expect(page.locator("#height")).not_to_have_text(page.inner_text("#height"))
    expect(page.locator("#bid-area")).to_have_attribute("d", re.compile(r"^M[-\d. HVe]+Z$"))
    assert "key" not in page.url

    page.get_by_role("button", name="Send").click()
    expect(page.locator("#frames")).to_contain_text('{"channel":"bbo","data":{"coin":"BTC"')
    expect(page.locator("#trade-rows .row").first).to_be_visible()
    page.locator("#bids button").nth(4).click()
    expect(page.locator("#queue-rows .row").first).to_contain_text("0x")
    page.screenshot(path=SCREENSHOTS / "desktop.png")

    page.set_viewport_size({"width": 360, "height": 780})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.screenshot(path=SCREENSHOTS / "phone.png", full_page=True)

    page.fill("#coin", "eth")
    page.keyboard.press("Enter")
    expect(page).to_have_title("ETH · hypergate")
    expect(page.locator("#mid")).to_have_text(re.compile(r"^\d,\d{3}\b"))
    assert all(url.startswith(link[1]) for url in urls)


def test_it_asks_for_a_key_and_outlasts_a_restart(page, node):
    address = free_address()
    gateway = node.serve(address)
    page.goto(f"http://{address}/#key=wrong")
    expect(page.locator("#key-reason")).to_contain_text("does not accept")
    page.fill("#key", node.key)
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_have_text("Live")

    gateway.stop()
    expect(page.locator("#status")).to_have_text("Offline")
    node.serve(address)
    expect(page.locator("#status")).to_have_text("Live")
    node.keys("revoke", "tester")
    expect(page.locator("#key-dialog")).to_be_visible()


def test_it_shows_exactly_what_the_feed_says_and_as_text(page, node):
    def order(oid, size, user="0x" + "a" * 40):
        return {"user": user, "side": "B", "limitPx": "0.3", "sz": size, "oid": oid, "timestamp": 0}

    def diff(oid, change):
        return {"user": "0x" + "b" * 40, "side": "B", "px": "0.3", "oid": oid, "raw_book_diff": change}

    bids = [{"px": "0.3", "sz": "0.1", "n": 3}, {"px": "0.25", "sz": "90071992547409931.2", "n": 1}]
    orders = [order(1, "5.0"), order(2, "1.0", MARKUP), order(3, "2.0")]
    diffs = [
        diff(1, "remove"),
        diff(4, {"new": {"sz": "7.0", "insertBefore": 3}}),
        diff(2, {"update": {"newSz": "0.5"}}),
    ]
    feed = {
        "l2Book": [{"levels": [bids, []]}],
        "l4Book": [{"Snapshot": {"time": 0, "levels": [orders, []]}}, {"Updates": {"time": 5000, "book_diffs": diffs}}],
    }

    def answer(socket, request):
        kind = json.loads(request)["subscription"]["type"]
        for data in feed.get(kind, [MARKUP]):
            socket.send(json.dumps({"channel": kind if kind in feed else "error", "data": data}))

    address = free_address()
    node.serve(address)
    page.route_web_socket(re.compile("/ws"), lambda socket: socket.on_message(lambda text: answer(socket, text)))
    page.goto(f"http://{address}/#key={node.key}&coin={MARKUP}")
    page.locator("#bids button").first.click()
    expect(page.locator("#queue-rows")).to_contain_text("0xbbbb")
    assert texts(page, "#bids button:enabled") == [
        ["0.30", "0.1", "0.1", "3"],
        ["0.25", "90,071,992,547,409,931.2", "90,071,992,547,409,931.3", "1"],
    ]
    assert texts(page, "#queue-rows .row") == [
        ["1", "<img s…(1)>", "2", "0.5", "0.0", "5 s"],
        ["2", "0xbbbb…bbbb", "4", "7.0", "0.5", "0 ms"],
        ["3", "0xaaaa…aaaa", "3", "2.0", "7.5", "5 s"],
    ]
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#frames .received")).to_contain_text(MARKUP)
    expect(page.locator("#notice")).to_have_text(MARKUP)
    expect(page.locator("img")).to_have_count(1)
