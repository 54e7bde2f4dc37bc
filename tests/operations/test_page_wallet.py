"""The page's view of a wallet."""

import re

from browsing import MARKUP, ScriptedFeed, look_at, on_each_screen, texts
from playwright.sync_api import expect

ALICE = "0x" + "a" * 40


@on_each_screen
def test_it_shows_the_demo_users_positions_fills_and_places(page, demo):
    page.goto(demo.link)
    page.get_by_role("link", name="Wallet").click()
    page.locator("#suggestions a").first.click()
    expect(page.locator("#user")).to_have_value(re.compile("^0x"))
    page.fill("#user", "0x123")
    page.keyboard.press("Enter")
    expect(page.locator("#cause")).to_contain_text("That is no address")

    page.fill("#user", demo.user)
    page.keyboard.press("Enter")
    expect(page.locator("#account-value")).to_have_text(re.compile(r"^[\d,]+\.\d\d$"))
    expect(page.locator("#positions .rows .row").first).to_be_visible()
    expect(page.locator("#fills .rows .row").first).to_be_visible()
    expect(page.locator("#orders .rows .strong").filter(has_text=re.compile(r"^#\d+$")).first).to_be_visible()
    look_at(page, "wallet")


def test_it_shows_exactly_what_the_feed_says_and_as_text(page, demo):
    def state(coin, size, value):
        position = {"coin": coin, "szi": size, "entryPx": "0.3", "positionValue": "0.6", "liquidationPx": None}
        summary = {"accountValue": value, "totalNtlPos": "0.6", "totalMarginUsed": "0.1"}
        return {"assetPositions": [{"position": {**position, "unrealizedPnl": "-0.245"}}], "marginSummary": summary}

    def order(oid, size):
        return {"coin": "BTC", "user": ALICE, "side": "B", "limitPx": "0.3", "sz": size, "oid": oid, "timestamp": 0}

    def fill(size):
        return {"coin": "BTC", "side": "A", "dir": MARKUP, "px": "0.3", "sz": size, "closedPnl": "-0.001", "time": 0}

    states = [["", state("BTC", "-2.0", "0.1")], ["xyz", state(MARKUP, "2.0", "90071992547409931.2")]]
    queue = [order(1, "0.1"), order(2, "0.2"), order(3, "4.0")]
    first = {
        "allDexsClearinghouseState": [{"clearinghouseStates": states}],
        "openOrders": [{"orders": [queue[2], {**order(9, "1.0"), "isTrigger": True}]}],
        "userFills": [{"isSnapshot": True, "fills": [fill("1.0"), fill("2.0")]}, {"fills": [fill("3.0")]}],
        "l4Book": [{"Snapshot": {"coin": "BTC", "time": 0, "levels": [queue, []]}}],
    }
    feed = ScriptedFeed(page, first)
    page.goto(f"{demo.link}&view=wallet&user={ALICE}")
    expect(page.locator("#orders .rows")).to_contain_text("#3")
    assert texts(page, "#orders .rows .row") == [["BTC", "Buy", "0.3", "4", "#3", "0.3", "5 s"]]
    assert texts(page, "#positions .rows .row") == [
        ["BTC", "-2", "0.3", "0.60", "-0.25", "–"],
        [MARKUP, "2", "0.3", "0.60", "-0.25", "–"],
    ]
    assert texts(page, "#fills .rows .row") == [["BTC", MARKUP, "0.3", sz, "0.00", "01-01 00:00:00"] for sz in "321"]
    expect(page.locator("#account-value")).to_have_text("90,071,992,547,409,931.30")
    expect(page.locator("img")).to_have_count(1)

    removal = {"coin": "BTC", "user": ALICE, "side": "B", "px": "0.3", "oid": 1, "raw_book_diff": "remove"}
    feed.send("l4Book", {"Updates": {"time": 5000, "book_diffs": [removal]}})
    expect(page.locator("#orders .rows")).to_contain_text("#20.2")


def test_it_asks_again_after_the_node_failed_and_says_when_a_key_hides_coins(page, demo):
    feed = ScriptedFeed(page, {"allDexsClearinghouseState": [], "openOrders": [], "userFills": [{"fills": []}]})
    page.goto(f"{demo.link}&view=wallet&user={ALICE}")
    expect(page.locator("#fills .rows")).to_have_attribute("data-empty", "No fills.")

    summary = {"accountValue": "9.0", "totalNtlPos": "50.0", "totalMarginUsed": "5.0"}
    states = [["", {"assetPositions": [], "marginSummary": summary}]]
    feed.first["allDexsClearinghouseState"] = [{"clearinghouseStates": states}]
    refusal = 'Invalid subscription {"type":"allDexsClearinghouseState"} (the node failed)'
    feed.send("allDexsClearinghouseState", refusal, channel="error")
    expect(page.locator("#position-value")).to_have_text("50.00")
    expect(page.locator("#unrealized-pnl")).to_have_text("–")
    expect(page.locator("#positions .rows")).to_have_attribute("data-empty", "No positions in this key's coins.")
