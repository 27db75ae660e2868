"""The system's Chromium, driven through Playwright."""

import contextlib
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 90_000  # for a loaded machine; nothing waits this long when all is well


@contextlib.contextmanager
def chromium():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("the system package chromium is missing")
    expect.set_options(timeout=PATIENCE_MS)
    # No name resolves, so neither the page nor the browser itself can reach beyond this host.
    arguments = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-gpu"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=arguments)
        yield browser
        browser.close()


@contextlib.contextmanager
def visit(browser, url, *, server_may_stop=False, **options):
    """Open the page, and fail at the end if it logged an error or asked another host for anything."""
    faults = []

    def check_message(message):
        if message.type in ("error", "warning") and not (server_may_stop and "net::ERR_" in message.text):
            faults.append(message.text)

    def check_request(request):
        if urlsplit(request.url).netloc != urlsplit(url).netloc:
            faults.append(f"outside request to {request.url}")

    page = browser.new_page(**{"reduced_motion": "reduce", **options})
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", check_message)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("request", check_request)
    try:
        page.goto(url)
        yield page
    finally:
        page.close()
    assert faults == []
