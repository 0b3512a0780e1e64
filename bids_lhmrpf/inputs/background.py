"""A compact image to draw volume maps over, so that a report can be rebuilt without the inputs."""

import logging
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.errors import UserError
from bids_lhmrpf.inputs.images import Image, early_mean, open_image
from bids_lhmrpf.spaces.volume.grid import Grid

_MAX_VOXELS = 9_000_000  # a template at 1 mm

logger = logging.getLogger(__name__)


def read_background(anatomy: Path | None, bolds: Iterable[Path]) -> Background | None:
    """The anatomy, or else the first of ``bolds`` that is a readable volume."""
    for path, kind in [*([(anatomy, "anatomy")] if anatomy else []), *((path, "bold") for path in bolds)]:
        try:
            return background_of(open_image(path, path.name), kind)
        except UserError as error:
            logger.warning("The figures will not be drawn over the %s. %s", kind.replace("bold", "BOLD"), error)
    return None


def background_of(image: Image, kind: str = "bold") -> Background | None:
    """None unless the image is a volume."""
    if not isinstance(image.layout, Grid):
        return None
    return _compact(early_mean(image).reshape(image.layout.shape), image.layout.affine, kind)


def _compact(values: NDArray, affine: NDArray, kind: str) -> Background:
    step = math.ceil(math.cbrt(values.size / _MAX_VOXELS))
    values = np.nan_to_num(values[::step, ::step, ::step], nan=0, posinf=0, neginf=0)
    sample = values.ravel(order="K")[:: 1 + 2 * (values.size // 200_000)]
    white = np.percentile(sample[sample > 0], 99.5) if (sample > 0).any() else 1
    scaled = np.rint(np.clip(values / np.float32(white), 0, 1) * 255).astype(np.uint8)
    return Background(scaled, affine @ np.diag([step, step, step, 1]), kind)
