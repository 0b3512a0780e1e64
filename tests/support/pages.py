"""Reading a report without a browser."""

import base64
import html
import io
import json
import re
import zlib

import numpy as np
from PIL import Image

HOSTILE = ('<img src=x onerror="alert(1)">', "</script><script>alert(2)</script>", "a&b 'c' {{ 7*7 }}", "<!-- é *x*")


def text_of(page, part=None):
    """The words of the page, or of the section whose id ends in ``part``, with single spaces."""
    if part:
        page = re.search(rf'<section[^>]* id="[\w-]*-{part}">.*?</section>', page, re.S)[0]
    page = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.S)
    page = re.sub(r"<[^>]*>", "", re.sub(r"</(td|th|h\d|a|div)>", " ", page))
    return " ".join(html.unescape(page).split())


def pixels(uri):
    """(rows, columns, 4), the top row first."""
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2]))).convert("RGBA"))


def channels(colour):
    return list(bytes.fromhex(colour[1:].ljust(8, "f")))


def viewers(page):
    """Each viewer's description, and a function that unpacks an array's bytes by its name."""
    *described, arrays = map(json.loads, re.findall(r'<script type="application/json"[^>]*>(.*?)</script>', page, re.S))
    return described, lambda name: np.frombuffer(zlib.decompress(base64.b64decode(arrays[name])), np.uint8)
