"""What the tests of the page share: headless Chromium, a demo, and a feed that a test scripts."""

import json
import re
import shutil
from types import SimpleNamespace

import pytest
from conftest import HYPERGATE, ROOT, Program, fetch, free_address, wait_until_ready
from playwright.sync_api import expect, sync_playwright

SCREENSHOTS = ROOT / "target/ci/operations/screenshots"
MARKUP = "<img src=x onerror=alert(1)>"
SCREENS = {
    "desktop": {"viewport": {"width": 1360, "height": 920}},
    "phone": {"viewport": {"width": 320, "height": 640}, "has_touch": True},
}

# Only a frame's preview and a field may hold more than they show.
CUT_OFF = """() => [...document.body.querySelectorAll("*")]
    .filter(node => node.checkVisibility() && !node.closest("svg, #queue-bar, .track"))
    .filter(node => {
        const { left, right } = node.getBoundingClientRect();
        const { overflowX, overflowY } = getComputedStyle(node);
        const hidesWidth = overflowX !== "visible" && node.scrollWidth > node.clientWidth + 1;
        const hidesHeight = overflowY === "hidden" && node.scrollHeight > node.clientHeight + 1;
        const mayHide = node.matches("input, .frame > details > summary span");
        return left < 0 || right > innerWidth || (!mayHide && (hidesWidth || hidesHeight));
    })
    .map(node => node.outerHTML.slice(0, 120))"""

expect.set_options(timeout=30_000)
on_each_screen = pytest.mark.parametrize("page", SCREENS, indirect=True)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        flags = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def page(browser, request):
    """It must throw nothing, keep to its content policy, and call no host but the one that it came from."""
    screen = getattr(request, "param", "desktop")
    context = browser.new_context(**SCREENS[screen], permissions=["clipboard-read", "clipboard-write"])
    page = context.new_page()
    page.screen = screen
    faults, hosts = [], set()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
    yield page
    context.close()
    assert faults == []
    assert len(hosts) == 1


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    address = free_address()
    program = Program([HYPERGATE, "demo", "--listen", address], tmp_path_factory.mktemp("demo") / "log")
    try:
        link = program.comes_to_print(r"http://\S+/#key=demo")[0]
        user = program.comes_to_print(r"address +(0x\w+)")[1].lower()
        wait_until_ready(address)
        yield SimpleNamespace(address=address, link=link, user=user)
    finally:
        program.stop()


def info(address, key, **query):
    status, text = fetch(address, f"/info?key={key}", json.dumps(query).encode())
    assert status == 200, text
    return json.loads(text)


def texts(page, rows):
    return page.locator(rows).evaluate_all("rows => rows.map(row => [...row.children].map(cell => cell.textContent))")


def clipboard(page):
    return page.evaluate("navigator.clipboard.readText()")


def copied(page, button):
    button.click()
    expect(button).to_have_class(re.compile("done"))
    return clipboard(page)


def look_at(page, name, is_whole=True):
    """Checks that nothing is cut off, and leaves a screenshot."""
    page.screenshot(path=SCREENSHOTS / f"{name}-{page.screen}.png", full_page=is_whole)
    assert page.evaluate(CUT_OFF) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


class ScriptedFeed:
    """Stands in for the page's sockets. `first` has the first messages of each type, and others get an error."""

    def __init__(self, page, first):
        self.first = {"feedStatus": [self.status()], **first}
        self.sockets = {}
        page.route_web_socket(re.compile("/ws"), self.accept)

    @staticmethod
    def status(**changes):
        return {"state": "live", "block_height": 7, "time": 5000, "sent_time": 5010, "stale": [], **changes}

    def accept(self, socket):
        socket.on_message(lambda request: self.answer(socket, json.loads(request)["subscription"]["type"]))

    def answer(self, socket, kind):
        self.sockets[kind] = socket
        if kind not in self.first:
            socket.send(json.dumps({"channel": "error", "data": MARKUP}))
        for data in self.first.get(kind, []):
            self.send(kind, data)

    def send(self, kind, data, channel=None):
        self.sockets[kind].send(json.dumps({"channel": channel or kind, "data": data}))
