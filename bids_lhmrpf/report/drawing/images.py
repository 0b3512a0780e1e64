"""Arrays as images that a page can hold. In all of them, the first row is drawn at the top."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image


def grey_image(values: NDArray) -> str:
    """A data URI for values from 0 to 1."""
    return _uri(Image.fromarray(np.rint(255 * np.clip(values, 0, 1)).astype(np.uint8)), "jpeg", quality=82)


def coded_image(codes: NDArray, colours: Sequence[str]) -> str:
    """A data URI for places in ``colours``, which are "#rrggbb" or "#rrggbbaa"."""
    image = Image.fromarray(np.ascontiguousarray(codes, np.uint8))
    image.putpalette(b"".join(bytes.fromhex(colour[1:].ljust(8, "f")) for colour in colours), "RGBA")
    return _uri(image, "png", compress_level=4)


def _uri(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
