"""The page in Chromium, against the real processes."""

import re
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, visit
from tests.support.processes import PATIENCE_S, Running, private_endpoints

SITE = "[sim]\nlat_deg = -33.9\nlon_deg = 18.4\nseed = 1\n"
NEAR_SITE = re.compile(r"3[34]\.\d+° S\s+1[89]\.\d+° E")
START_MS = 1000 * PATIENCE_S


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def address_of(command):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := re.search(r"http://\S+", "".join(command.errors))):
        assert command.process.poll() is None and time.monotonic() < deadline_s, command.errors
        time.sleep(0.05)
    return found[0]


def expect_a_moving_position(page):
    position = page.locator("#position")
    expect(page.locator("#status")).to_have_text("Fix", timeout=START_MS)
    expect(position).to_have_text(NEAR_SITE)
    expect(position).not_to_have_text(position.text_content())


def test_position_appears_and_moves_in_a_demo(browser):
    with (
        private_endpoints(SITE) as (config, _),
        Running("demo", "--config", config, "--speed", "max", "--port", 0, "--json") as demo,
    ):
        with visit(browser, address_of(demo)) as page:
            expect_a_moving_position(page)
            expect(page.locator("#error")).to_contain_text("True error")
            expect(page.locator("#cells")).to_contain_text("serving")
        demo.stop()


def test_page_goes_stale_when_the_source_stops_and_recovers_when_it_returns(browser):
    with private_endpoints(SITE) as (config, endpoints), ExitStack() as stack:

        def start(*arguments):
            return stack.enter_context(Running(*arguments, "--config", config))

        monitor = start("monitor", "--port", 0)
        start("nav", endpoints["observables"])
        start("rx", endpoints["iq"])
        page = stack.enter_context(visit(browser, address_of(monitor)))
        for _ in range(2):
            with Running("source", "--speed", "max", "--config", config):
                expect_a_moving_position(page)
            expect(page.locator("#status")).to_have_text("Stale")
            expect(page.locator("#verdict")).to_have_text("Do not transmit")
