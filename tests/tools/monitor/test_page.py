"""The page in Chromium, on synthetic records."""

import re
from dataclasses import replace
from typing import get_args

import pymap3d.vincenty
import pytest
from playwright.sync_api import expect

from ntnfix.ntn_core.messages.records import CellStatus, Event, Fix, Observable, ReceiverStatus, SensorReading
from ntnfix.ntn_core.messages.uplink import AccessAttempt, AttemptOutcome
from ntnfix.tools.monitor.server import Monitor
from ntnfix.tools.monitor.settings import MonitorSettings
from ntnfix.tools.monitor.situation import OUTCOMES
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

# How far above the canvas's centre a colour reaches, as a share of half its height.
TOP_OF_COLOUR = """([id, name]) => {
  const canvas = document.getElementById(id);
  const hex = getComputedStyle(document.documentElement).getPropertyValue(name);
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const context = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  context.drawImage(canvas, 0, 0);
  const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
  for (let i = 0; i < data.length; i += 4)
    if (wanted.every((value, k) => Math.abs(data[i + k] - value) < 20))
      return 1 - (2 * Math.floor(i / 4 / canvas.width)) / canvas.height;
}"""

EACH_TEXT = """[...document.querySelectorAll("body *")].filter((node) => node.checkVisibility()
  && [...node.childNodes].some((child) => child.nodeType === 3 && child.data.trim()))"""

# The texts under WCAG's 4.5:1, and the theme's colours that are so on what a canvas puts behind its labels.
FAINT_TEXT = f"""() => {{
  const pixel = new OffscreenCanvas(1, 1).getContext("2d", {{ willReadFrequently: true }});
  const luminance = (...layers) => {{
    for (const colour of layers) {{ pixel.fillStyle = colour; pixel.fillRect(0, 0, 1, 1); }}
    const [r, g, b] = [...pixel.getImageData(0, 0, 1, 1).data].map((value) => value / 255)
      .map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  }};
  const isFaint = (ink, ...paper) =>
    Math.abs(Math.log(luminance(...paper, ink) / luminance(...paper))) < Math.log(4.5);
  const styles = (node) => (node ? [...styles(node.parentElement), getComputedStyle(node)] : []);
  const texts = {EACH_TEXT}.filter((node) => styles(node).some((style) => style.opacity < 1)
    || isFaint(getComputedStyle(node).color, ...styles(node).map((style) => style.backgroundColor)));
  const named = (name) => getComputedStyle(document.body).getPropertyValue("--" + name);
  const inks = ["muted", "estimate", "satellite", "neighbour", "good", "warn", "bad"]
    .filter((ink) => ["card", "sea", "land"].some((paper) => isFaint(named(ink), named(paper))));
  return [...texts.map((node) => node.textContent), ...inks];
}}"""

# The texts that reach beyond their card, or beyond the screen.
SPILT_TEXT = f"""() => {EACH_TEXT}.filter((node) => {{
  const range = document.createRange();
  range.selectNodeContents(node);
  const text = range.getBoundingClientRect();
  const room = (node.closest(".card, .tile") ?? document.body).getBoundingClientRect();
  return text.left < room.left || text.right > Math.min(room.right, innerWidth);
}}).map((node) => node.textContent)"""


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
        expect(verdict).to_have_text("No safe format")

        feed_all([monitor], run(20, 500))
        expect(page.locator("#position")).to_have_text(re.compile(r"41\.3[89]\d{3}° N\s+2\.1[01]\d{3}° E"))
        expect(verdict).to_have_text("May transmit")
        expect(page.locator("#formats .on")).to_have_text(["C2", "C0", "Te_NTN"])

        clock.now_s += 3
        expect(status).to_have_text("Stale")
        expect(verdict).to_have_text("Do not transmit")
        expect(page.locator("#formats .on")).to_have_count(0)
        expect(page.locator("#position-title")).to_have_text("Last known, not current")

        expect(page.locator("#lock")).to_have_text("Locked")
        monitor.feed(Fix(0, "none", "J0"))
        expect(page.locator("#lock")).to_have_text("–")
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
        feed_all([monitor], [missed, fix_at(2, access="probing", may_transmit=True, access_attempts=1)])
        expect(page.locator("#verdict")).to_have_text("Probing")
        hit = AccessAttempt(2.7, 2, 7, "C2", 9, 25.0, 8.3, 40.0, "connected", 24.0)
        feed_all([monitor], [hit, fix_at(3, access="connected", may_transmit=True, access_attempts=2)])
        expect(page.locator("#verdict")).to_have_text("Connected")
        expect(page.locator("#preambles")).to_have_text("2 preambles sent")
        assert page.evaluate(FIND_COLOUR, ["attempts", "--text"])[1] > 10  # the measured advance, above zero

        feed_all(
            [monitor], [replace(missed, number=number, outcome="missed_slot") for number in range(3, 101)]
        )
        expect(page.locator("#attempt-list li")).to_have_count(100)
        expect(page.locator("#attempt-list li").last).to_contain_text("answered, but Msg3 was not received")
        expect(page.locator("#outcomes")).to_contain_text("98 × a slot was missed")


def test_every_outcome_has_words():
    assert set(OUTCOMES) == set(get_args(AttemptOutcome))


def test_the_transmit_tile_follows_may_transmit_and_the_cells_own_formats(browser, monitor):
    safe = {"prach_formats": ("0",), "prach_windows_us": (("0", 51.0), ("A1", 4.0)), "te_ntn_us": 0.94}
    cases = [
        ({"access": "connected", "may_transmit": False}, "Do not transmit", []),
        ({"access": "idle", "may_transmit": True}, "Not connected", ["0"]),
        ({"access": "probing", "may_transmit": True, "status": "coasting"}, "No cell heard", ["0"]),
    ]
    with visit(browser, monitor.url) as page:
        for fields, verdict, formats in cases:
            monitor.feed(fix_at(1, **safe, **fields))
            expect(page.locator("#verdict")).to_have_text(verdict)
            expect(page.locator("#formats .on")).to_have_text(formats)
        expect(page.locator("#formats .on")).to_have_css("background-color", "rgb(14, 112, 54)")  # green
        expect(page.locator("#format-limits")).to_have_text("0 51.0 µs, A1 4.00 µs, Te_NTN 0.940 µs")


def test_an_ambiguous_fix_is_drawn_with_its_radius_and_its_mirror(browser, monitor):
    northbound = {"sat_x_m": 7.6e6, "sat_y_m": 0.0, "sat_z_m": 0.0, "sat_vz_mps": 7e3}
    narrow = {"sigma_major_m": 900.0, "sigma_minor_m": 300.0}
    fix = fix_at(1, 0.0, 5.0, status="ambiguous", radius95_m=1327e3, **narrow)
    feed_all([monitor], [Observable(1, 7, **northbound), fix])
    with visit(browser, monitor.url) as page:
        expect(page.locator("#map")).to_have_attribute("aria-label", re.compile("its mirror"))
        assert page.request.get(f"{monitor.url}page/state").json()["mirror"] == pytest.approx(
            [0, -5], abs=1e-6
        )
        # On a busy host the page may be stale, and so grey, for a moment.
        reach = page.wait_for_function(TOP_OF_COLOUR, arg=["map", "--estimate"], polling=200).json_value()
        assert reach == pytest.approx(1 / 1.9, abs=0.02)  # the view reaches 1.9 radii


def test_warnings_stand_at_the_top_and_in_the_title_and_leave_a_trace(browser, monitor):
    height = Event(2, "height_rejected", "The given height of 900 m contradicts the measurements.", True)
    feed_all([monitor], [Event(1, "no_attitude", "No attitude.", True), height, fix_at(3, gnss="conflicts")])
    with visit(browser, monitor.url) as page:
        titles = ["GNSS may be spoofed", "No attitude", "Given height set aside"]
        expect(page.locator("#warnings b")).to_have_text(titles)
        expect(page).to_have_title(re.compile("^⚠ GNSS may be spoofed · ⚠ No attitude"))
        expect(page.locator("#height-note")).to_be_visible()

        monitor.feed(fix_at(90, gnss="agrees"))
        expect(page.locator("#warnings b")).to_have_text(titles[2:])
        expect(page.locator("#cleared")).to_contain_text("GNSS may be spoofed, from 0:03 to 1:30")


def test_scrolling_leaves_the_map_alone_and_the_theme_survives_a_reload(browser, monitor):
    feed_all([monitor], run(0, 30))
    with visit(browser, monitor.url, has_touch=True) as page:
        follow = page.get_by_role("button", name="Follow")
        page.hover("#map")
        page.mouse.wheel(0, 60)
        page.wait_for_function("() => scrollY > 0")
        box = page.locator("#map").bounding_box()
        swipe = {"x": box["x"] + 300, "y": box["y"] + 150, "yDistance": -80, "gestureSourceType": "touch"}
        page.context.new_cdp_session(page).send("Input.synthesizeScrollGesture", swipe)
        page.click("#theme")  # which redraws
        page.evaluate("new Promise(requestAnimationFrame)")
        assert follow.get_attribute("aria-pressed") == "true"

        page.hover("#map")
        page.keyboard.down("Control")
        page.mouse.wheel(0, 60)
        expect(follow).to_have_attribute("aria-pressed", "false")
        page.reload()
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_text_has_contrast_in_each_theme_and_fits_a_phone_at_twice_the_size(browser, monitor, clock):
    attempt = AccessAttempt(29.0, 1, 7, "C2", 5, 0.0, 8.3, 40.0, "connected")
    sensors = SensorReading(30.0, heading_deg=218.3, gnss_lat_deg=41.5, gnss_lon_deg=-122.1, has_gnss=True)
    fix = fix_at(30, -41.39, -122.1, gnss="conflicts", access="idle", access_attempts=1000, may_transmit=True)
    feed_all(
        [monitor],
        [
            *run(0, 30),
            Event(30, "gnss_lost", "Lost.", True),
            attempt,
            sensors,
            replace(fix, prach_formats=("C2",)),
        ],
    )
    with visit(browser, monitor.url, viewport={"width": 320, "height": 700}) as page:
        for status in ("Fix", "Stale"):
            expect(page.locator("#status")).to_have_text(status)
            for _ in ("one theme", "the other"):
                page.click("#theme")
                assert page.evaluate(FAINT_TEXT) == []
            clock.now_s += 3
        for size in ("100%", "200%"):
            page.evaluate("size => document.documentElement.style.fontSize = size", size)
            assert page.evaluate(SPILT_TEXT) == []
        expect(page.locator("#status")).to_have_css("font-size", re.compile(r"^(49|50)\b"))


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
