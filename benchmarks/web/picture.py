"""docs/img/page.png and key.png: the demo's page in its crisis, and its hot pump."""

import io
import subprocess
import sys

from PIL import Image

from benchmarks.parts import IMAGES
from benchmarks.web import rig
from tests.web.browser import chromium


def draw():
    command = [sys.executable, "-m", "streamvol", "demo", "--web", str(rig.PORT), "--metrics", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo, chromium() as browser:
        try:
            page = rig.open_tab(browser)
            page.set_viewport_size({"width": 1300, "height": 780})
            page.wait_for_selector("tr.alarming:nth-child(6)")
            page.wait_for_timeout(2000)
            _save(page, "page.png")
            page.set_viewport_size({"width": 1300, "height": 560})
            page.goto(rig.URL + "?key=pump/temperature")
            page.wait_for_selector(".main-svg")
            page.wait_for_timeout(1000)
            _save(page, "key.png")
        finally:
            demo.terminate()


def _save(page, name):
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(256, dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)
