"""docs/img/page.png and key.png: the demo's page in its crisis, and its hot pump."""

import io
import subprocess
import sys

from PIL import Image

from benchmarks.parts import IMAGES
from benchmarks.web import rig
from tests.web.browser import DESKTOP, chromium


def draw():
    command = [sys.executable, "-m", "streamvol", "demo", "--web", str(rig.PORT), "--metrics", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo, chromium() as browser:
        try:
            page = rig.open_tab(browser, "?key=pump/temperature")
            page.wait_for_selector(".main-svg .point")
            page.wait_for_timeout(1000)
            _save(page, "key.png", 558)
            page.get_by_role("link", name="Keys").click()
            page.wait_for_selector("tr.alarming:nth-child(6)")
            page.wait_for_timeout(4000)
            _save(page, "page.png", 778)
        finally:
            demo.terminate()


def _save(page, name, height):
    clip = {"x": 0, "y": 0, "width": DESKTOP["width"], "height": height}
    picture = Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("RGB")
    picture.quantize(256, dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)
