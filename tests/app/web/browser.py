"""Chromium, and pages that note every error and every request to another host."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 180_000
"""It only keeps a broken test from hanging, so it allows for a very busy machine."""
DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 740}
HOSTILE = "<img src=x onerror=alert(1)></script>&amp;"

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        give_up = pytest.fail if os.environ.get("INFLOWCAST_TEST_BROWSER") else pytest.skip
        give_up("Chromium is not on PATH: install Debian's package chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


@contextmanager
def watched_page(browser, home, expected_errors=(), viewport=DESKTOP):
    """Fails on a console error that is not expected, a dialog, or an address outside `home`."""
    # The browser's zone is far from any site's, so that no time is right by accident.
    context = browser.new_context(viewport=viewport, timezone_id="Pacific/Auckland")
    context.set_default_timeout(PATIENCE_MS)
    page, errors, addresses = context.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: (errors.append("a dialog opened"), dialog.dismiss()))
    context.on("request", lambda request: addresses.append(request.url))
    try:
        yield page
        assert context.cookies() == []
    finally:
        context.close()
    assert [e for e in errors if not any(text in e for text in expected_errors)] == []
    assert [a for a in addresses if not a.startswith((home, f"blob:{home}", "data:"))] == []
    assert [a for a in addresses if "ifc_" in a.partition("#")[0]] == []


def scrolls_sideways(page):
    return page.evaluate("() => document.documentElement.scrollWidth > innerWidth")
