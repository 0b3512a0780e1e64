"""Cut the README's picture out of the demo's report. It needs Chromium.

python docs/images/make_demo.py demo/out/sub-01.html
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

FLAGS = [f"--disable-{name}" for name in ("gpu", "background-networking", "component-update", "lcd-text")]
STYLE = "nav, .preference-map .note { display: none } .legend.inline { font-size: 1.05rem }"

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.add_style_tag(content=STYLE)
    picture = Image.open(io.BytesIO(page.locator(".preference-map").screenshot())).convert("RGB")
picture.quantize(160, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
    Path(__file__).with_name("demo.png"), optimize=True
)
