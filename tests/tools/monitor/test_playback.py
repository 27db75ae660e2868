"""Pause, seek and speed of a replay, and the other sensors on the page."""

import json
import re
import threading
import urllib.error
import urllib.request
from contextlib import closing

import pytest
from playwright.sync_api import expect

from ntnfix.ntn_core.messages.records import Fix, SensorReading
from ntnfix.tools.monitor.playback import Playback
from ntnfix.tools.monitor.server import Monitor
from ntnfix.tools.monitor.settings import MonitorSettings
from tests.support.browser import chromium, visit
from tests.support.synthetic_run import SITE_DEG, fix_at

NOTE_CLOCKS = """() => {
  const clock = document.getElementById("clock");
  window.clocks = [];
  new MutationObserver(() => clocks.push(clock.textContent)).observe(clock, { childList: true });
}"""


def voyage():
    """Ten minutes, in the second half of which GNSS is 0.18° of latitude, or 20 km, off."""
    for second in range(600):
        spoofed = second >= 300
        place = {"gnss_lat_deg": SITE_DEG[0] + 0.18 * spoofed, "gnss_lon_deg": SITE_DEG[1], "has_gnss": True}
        yield SensorReading(float(second), heading_deg=218.3, pitch_deg=-1.7, roll_deg=0.4, **place)
        yield fix_at(second, gnss="conflicts" if spoofed else "agrees")


class Screen:
    def __init__(self, monitor):
        self.output = []
        self.show_on_page, self.clear_page = monitor.feed, monitor.clear
        self.closed = False

    def show(self, record):
        self.output.append(record)
        self.show_on_page(record)

    def tick(self):
        if self.closed:
            raise SystemExit


@pytest.fixture
def replay():
    playback = Playback(voyage, real_time=True, rereadable=True)
    playback.measure()
    playback.command(True, None, None)
    monitor = Monitor(MonitorSettings(port=0), playback=playback)
    screen = Screen(monitor)

    def play():
        with pytest.raises(SystemExit):
            while True:
                playback.play(screen)
                playback.await_rewind(screen)

    thread = threading.Thread(target=play)
    thread.start()
    yield monitor, screen
    screen.closed = True
    thread.join()
    monitor.close()


def test_the_page_seeks_both_ways_and_shows_gnss_and_attitude(replay):
    monitor, screen = replay
    with chromium() as browser, visit(browser, monitor.url) as page:
        expect(page.locator("#replay-time")).to_have_text("0:00 of 9:59")
        page.locator("#seek").fill("400")
        expect(page.locator("#clock")).to_have_text("6:40")
        expect(page.locator("#gnss-verdict")).to_have_text("Conflicts")
        expect(page.locator("#gnss-distance")).to_have_text("20.0 km from the satellites’ fix")
        expect(page.locator("#pitch")).to_have_text("−1.7°")

        page.locator("#seek").fill("100")
        expect(page.locator("#clock")).to_have_text("1:40")
        expect(page.locator("#gnss-verdict")).to_have_text("Agrees")
        expect(page.locator("#status")).to_have_text("Fix")
        assert [fix.time_s for fix in screen.output if isinstance(fix, Fix)] == list(range(401))

        page.get_by_role("button", name="20×").click()
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#pause")).to_have_text("Pause")
        expect(page.locator("#clock")).not_to_have_text("1:40")

        page.locator("#seek").fill("599")
        expect(page.locator("#status")).to_have_text("End of log")
        page.locator("#seek").fill("500")
        expect(page.locator("#clock")).to_have_text("8:20")
        page.evaluate(NOTE_CLOCKS)
        for _ in range(5):
            page.locator("#seek").press("ArrowLeft")
            page.wait_for_timeout(150)  # long enough for a state to come between the keys
        expect(page.locator("#clock")).to_have_text("8:15")
        assert min(page.evaluate("clocks")) == "8:15"

        box, time = page.locator("#seek").bounding_box(), page.locator("#replay-time")
        thumb = box["x"] + 8 + (box["width"] - 16) * 495 / 599, box["y"] + box["height"] / 2
        page.mouse.move(*thumb)
        page.mouse.down()
        page.mouse.move(box["x"], thumb[1])
        expect(time).to_have_text("0:00 of 9:59")
        page.mouse.move(*thumb)
        page.mouse.up()
        page.get_by_role("button", name="Play").click()
        expect(time).to_have_text("9:59 of 9:59")

        page.get_by_role("button", name="1×").click()
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#clock")).to_have_text(re.compile("^0:"))


def test_no_state_is_served_while_a_seek_is_under_way():
    playback = Playback(voyage, real_time=True, rereadable=True)
    playback.command(True, None, 300)  # nothing plays it, so it never arrives
    with closing(Monitor(MonitorSettings(port=0), playback=playback)) as monitor:
        monitor.feed(fix_at(1))
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"{monitor.url}page/state"
        ) as answer:
            assert list(json.load(answer)) == ["replay"]


@pytest.mark.parametrize(
    ("origin", "query", "status"),
    [
        ("own", "speed=5", 200),
        ("own", "speed=0", 400),
        ("http://elsewhere.test", "speed=5", 403),
        (None, "speed=5", 405),
    ],
)
def test_only_the_page_itself_controls_a_replay(replay, origin, query, status):
    url = replay[0].url
    headers = {"Origin": url.rstrip("/") if origin == "own" else origin} if origin else {}
    request = urllib.request.Request(f"{url}page/replay?{query}", method="POST", headers=headers)
    try:
        answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        assert answer.status == status
