"""The page in Chromium, on synthetic records."""

import re

import pymap3d.vincenty
import pytest
from playwright.sync_api import expect

from ntnfix.ntn_core.messages.records import CellStatus, Event, Fix, Observable, ReceiverStatus
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.monitor.server import Monitor
from ntnfix.tools.monitor.settings import MonitorSettings
from tests.support.browser import chromium, visit
from tests.support.synthetic_run import FakeClock, feed_all, fix_at, run

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"

# Waits for pixels of exactly one of the theme's colours, and returns their centre, from the canvas's.
FIND_COLOUR = """async ([id, name]) => {
  const canvas = document.getElementById(id);
  const wanted = parseInt(getComputedStyle(document.documentElement).getPropertyValue(name).slice(1), 16);
  for (let tries = 0; tries < 300; tries++) {
    const context = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    context.drawImage(canvas, 0, 0);
    const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
    let x = 0, y = 0, count = 0;
    for (let i = 0; i < data.length; i += 4) {
      if ((data[i] << 16 | data[i + 1] << 8 | data[i + 2]) !== wanted || data[i + 3] < 255) continue;
      x += (i / 4) % canvas.width; y += Math.floor(i / 4 / canvas.width); count++;
    }
    if (count) return [x / count - canvas.width / 2, canvas.height / 2 - y / count];
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def monitor(clock):
    monitor = Monitor(MonitorSettings(port=0), clock)
    yield monitor
    monitor.close()


def test_page_follows_a_run_from_search_to_stale_and_through_a_restart(browser, monitor, clock):
    with visit(browser, monitor.url) as page:
        status, verdict = page.locator("#status"), page.locator("#verdict")
        expect(status).to_have_text("Waiting")
        feed_all([monitor], run(0, 6))
        expect(page.locator("#explanation")).to_have_text("Searching the sky: 50 %.")
        expect(page.locator("#sky-note")).to_contain_text("searched")

        feed_all([monitor], run(6, 20))
        expect(status).to_have_text("Fix")
        expect(page.locator("#radius")).to_contain_text("km")
        expect(verdict).to_have_text("Do not transmit")

        feed_all([monitor], run(20, 500))
        expect(page.locator("#position")).to_have_text(re.compile(r"41\.3[89]\d{3}° N\s+2\.1[01]\d{3}° E"))
        expect(verdict).to_have_text("May transmit")
        expect(page.locator("#formats .on")).to_have_text(["C2", "C0", "Te_NTN"])

        clock.now_s += 3
        expect(status).to_have_text("Stale")
        expect(verdict).to_have_text("Do not transmit")
        expect(page.locator("#formats .on")).to_have_count(0)
        expect(page.locator("#position-title")).to_have_text("Last known, not current")

        feed_all([monitor], run(0, 30, site_deg=(-33.9, -70.6)))
        expect(status).to_have_text("Fix")
        expect(page.locator("#position")).to_have_text(re.compile(r"33\.\d+° S\s+70\.\d+° W"))


def test_page_reconnects_to_a_new_monitor(browser, monitor, clock):
    feed_all([monitor], run(0, 20))
    with visit(browser, monitor.url, server_may_stop=True) as page:
        expect(page.locator("#status")).to_have_text("Fix")
        monitor.close()
        expect(page.locator("#status")).to_have_text("Offline")
        second = Monitor(MonitorSettings(port=int(monitor.url.rpartition(":")[2].strip("/"))), clock)
        try:
            second.feed(fix_at(5, 10.0, 20.0))
            expect(page.locator("#latitude")).to_have_text("10.00000° N")
        finally:
            second.close()


def test_page_draws_each_preamble_against_the_bound_and_then_says_connected(browser, monitor):
    with visit(browser, monitor.url) as page:
        monitor.feed(fix_at(1))
        expect(page.locator("#status")).to_have_text("Fix")
        expect(page.locator("#attempts-card")).to_be_hidden()

        missed = AccessAttempt(1.7, 1, 7, "C2", 5, 0.0, 8.3, 40.0, "msg3_failed")
        feed_all([monitor], [missed, fix_at(2, access="probing", access_attempts=1)])
        expect(page.locator("#verdict")).to_have_text("Probing")
        hit = AccessAttempt(2.7, 2, 7, "C2", 9, 25.0, 8.3, 40.0, "connected", 24.0)
        feed_all([monitor], [hit, fix_at(3, access="connected", access_attempts=2)])
        expect(page.locator("#verdict")).to_have_text("Connected")
        expect(page.locator("#preambles")).to_have_text("2 preambles sent")
        assert page.evaluate(FIND_COLOUR, ["attempts", "--text"])[1] > 10  # the measured advance, above zero


def test_labels_with_markup_show_as_text(browser, monitor):
    cell = CellStatus(7, True, True, 2, 71.5, -12.5e3, network=MARKUP, cell_identity=42, ephemeris_age_s=3.2)
    records = [
        Event(1, "lock", MARKUP, warning=True),
        ReceiverStatus(1, "tracking", (cell,), jammer=MARKUP),
        Observable(1, MARKUP, MARKUP, 10.0, 50.0),
        Fix(1, "none", "J0"),
    ]
    feed_all([monitor], records)
    with visit(browser, monitor.url) as page:
        for place in ("#events li", "#jammer", "#network", "#explanation"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator("main img")).to_have_count(0)
        # With no position, the cell is still there to see.
        expect(page.locator("#cells td")).to_have_text(["7 serving", "2", "71.5", "−12.5 kHz", "–"])
        expect(page.locator("#identity, #band, #ephemeris")).to_have_text(["42", "–", "3 s"])


def test_late_visitor_on_a_phone_sees_the_history_and_the_neighbour(browser, monitor):
    feed_all([monitor], run(0, 4000))
    with visit(browser, monitor.url, viewport={"width": 360, "height": 740}, color_scheme="dark") as page:
        expect(page.locator("#sky-note")).to_contain_text("1 neighbour")
        east_px, _ = page.evaluate(FIND_COLOUR, ["sky", "--neighbour"])
        assert east_px < -40  # it stands in the west

        page.locator("#accuracy").hover(position={"x": 48, "y": 60})
        expect(page.locator(".card:has(#accuracy) .legend b").first).to_contain_text("km")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_map_zooms_from_the_footprint_to_metres_at_the_date_line(browser, monitor):
    feed_all([monitor], run(0, 30, site_deg=(-16.8, 179.999)))
    with visit(browser, monitor.url) as page:
        page.click("text=Footprint")
        expect(page.locator("#map")).to_have_attribute("aria-label", re.compile(r"Scale bar: [25]00 km"))
        assert page.evaluate(FIND_COLOUR, ["map", "--land"]) is not None  # Fiji
        for _ in range(16):
            page.dispatch_event("#zoom-in", "click")
        expect(page.locator("#map")).to_have_attribute("aria-label", re.compile(r"Scale bar: [12] m"))

        # The projection keeps bearing and distance, also across the date line and the pole.
        offset = "async ([a, b]) => (await import('./page/globe.js')).offsetM({lat: a[0], lon: a[1]}, ...b)"
        for start_deg in ((-16.8, 179.999), (89.999, 30.0)):
            end_deg = [float(angle) for angle in pymap3d.vincenty.vreckon(*start_deg, 1000, 30)]
            assert page.evaluate(offset, [list(start_deg), end_deg]) == pytest.approx([500, 866], rel=0.007)
