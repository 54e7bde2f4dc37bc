"""The page's view of the past, held against what `/info` says of the same blocks."""

import re
from datetime import UTC, datetime
from decimal import Decimal

from browsing import copied, info, look_at, on_each_screen, texts
from conftest import Node, eventually, free_address
from playwright.sync_api import expect


def number(text):
    return Decimal(text.replace(",", ""))


def expect_block(page, height):
    expect(page.locator("#height")).to_have_text(f"{height:,}")
    expect(page.locator("#status")).to_have_text("Past")


def slide_to(page, time):
    page.locator("#slider").fill(str(time))


@on_each_screen
def test_it_shows_any_recorded_block_and_its_link_reopens_it(page, demo):
    def at(kind, **moment):
        return info(demo.address, "demo", type=kind, coin="BTC", **moment)

    height = info(demo.address, "demo", type="archiveRanges")[0]["first"]["height"] + 50
    book = at("l2Book", atHeight=height)
    page.goto(demo.link)
    page.get_by_role("link", name="Past").click()
    expect(page.locator("#status")).to_have_text("Past")
    slide_to(page, book["time"] + 1)
    expect_block(page, height)

    bids = [[number(price), number(size)] for price, size, *_ in texts(page, "#bids button")]
    assert bids == [[number(level["px"]), number(level["sz"])] for level in book["levels"][0][:12]]
    trades = [[number(price), number(size)] for price, size, _ in texts(page, "#trades .rows .row")]
    assert trades == [[number(it["px"]), number(it["sz"])] for it in at("recentTrades", atTime=book["time"])] != []

    page.locator("#bids button").nth(2).click()
    price = book["levels"][0][2]["px"]
    queue = [str(it["oid"]) for it in at("l4BookSnapshot", atHeight=height)["levels"][0] if it["limitPx"] == price]
    oids = page.locator("#queue .rows .row > :nth-child(3)")
    expect(oids).to_have_text(queue)
    expect(page.locator("#candle-reading")).to_have_text(re.compile(r"^O\s[\d,]+ +H\s"))
    look_at(page, "past")
    link = copied(page, page.get_by_role("button", name="Copy a link"))
    assert "key" not in link

    page.get_by_role("button", name="Next block").click()
    expect_block(page, height + 1)
    for _ in range(3):
        page.locator("#slider").press("ArrowLeft")
    expect_block(page, height - 2)
    expect(page).to_have_url(re.compile(f"block={height - 2}"))
    page.locator("#slider").blur()
    page.keyboard.press("ArrowRight")
    expect_block(page, height - 1)
    page.fill("#block", str(height + 9))
    page.keyboard.press("Enter")
    expect_block(page, height + 9)

    page.goto(link)
    page.reload()
    expect_block(page, height)
    expect(oids).to_have_text(queue)

    page.goto(f"http://{demo.address}/#view=past&block=abc")
    expect(page.locator("#cause")).to_contain_text("cannot be read")
    moment = datetime.fromtimestamp((book["time"] + 2) / 1000, UTC).isoformat(timespec="milliseconds")
    page.goto(f"http://{demo.address}/#view=past&time={moment.replace('+00:00', 'Z')}")
    expect_block(page, height)


@on_each_screen
def test_gaps_are_drawn_as_gaps_and_stepped_over(page, start, tmp_path):
    node, address = Node(start, tmp_path, "--fault", "missing-blocks", "--fault-every-secs", "3"), free_address()
    node.keys("set", "tester", "--dialect", "hyperliquid")
    node.serve(address, "--archive", tmp_path / "archive", "--record", "--archive-segment-secs", "1")

    def ranges_around_a_gap():
        ranges = info(address, node.key, type="archiveRanges")
        return len(ranges) > 1 and ranges[1]["last"]["height"] > ranges[1]["first"]["height"] + 1 and ranges

    before, after = eventually(ranges_around_a_gap, "a recorded gap")[:2]
    node.simulator.stop()
    page.goto(f"http://{address}/#key={node.key}&view=past&block={before['last']['height']}")
    expect_block(page, before["last"]["height"])
    expect(page.locator("#track .gap").first).to_be_visible()
    expect(page.locator("#candle-gaps .gap").nth(1)).to_be_visible()
    page.get_by_role("button", name="Next block").click()
    expect_block(page, after["first"]["height"])

    slide_to(page, (before["last"]["time"] + after["first"]["time"]) // 2)
    expect(page.locator("#cause")).to_contain_text("No book is recorded between")
    expect(page.locator("#ladder button:enabled")).to_have_count(0)
    look_at(page, "gap")
    page.get_by_role("button", name="Previous block").click()
    expect_block(page, before["last"]["height"])

    later = info(address, node.key, type="l2BookDiffSnapshot", coin="BTC", atTime=after["last"]["time"] - 1)
    slide_to(page, after["last"]["time"] - 1)
    expect_block(page, later["height"])
    page.goto(f"http://{address}/#view=past&block=1")
    expect(page.locator("#cause")).to_contain_text("The archive has no books at block 1")
