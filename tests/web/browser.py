"""Headless Chromium under Playwright, for servers on loopback only."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.offline.evaluation.browser import find_chromium

DESKTOP, PHONE = {"width": 1360, "height": 800}, {"width": 390, "height": 800}
_FLAGS = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()
