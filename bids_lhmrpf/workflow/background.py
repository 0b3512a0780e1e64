"""A compact image to draw volume maps over, so that a report can be rebuilt without the inputs."""

import logging
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.errors import UserError
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import open_nifti
from bids_lhmrpf.workflow.plan import Plan

_MAX_VOXELS = 9_000_000  # a template at 1 mm
_BOLD_VOLUMES = 8

logger = logging.getLogger(__name__)


def read_background(plan: Plan) -> Background | None:
    """The anatomy, or else the mean of the first run's first volumes. None unless the BOLD is a volume."""
    if plan.space.mask(plan.regions[0].sites) is None:
        return None
    if plan.anatomy:
        try:
            return _compact(*_mean_volume(plan.anatomy), "anatomy")
        except UserError as error:
            logger.warning("The figures will show the BOLD instead of the anatomy. %s", error)
    return _compact(*_mean_volume(plan.runs[0].files.bold[0]), "bold")


def _mean_volume(path: Path) -> tuple[NDArray, NDArray]:
    file = open_nifti(path)
    grid = Grid.of(file)
    total, count = np.zeros(grid.size, np.float32), 0
    with np.errstate(over="ignore", invalid="ignore"):
        for _, block in file.records(grid.size):
            total += file.scaled(block).sum(axis=0, dtype=np.float32)
            if (count := count + len(block)) >= _BOLD_VOLUMES:
                break
    return (total / count).reshape(grid.shape, order="F"), grid.affine


def _compact(values: NDArray, affine: NDArray, kind: str) -> Background:
    step = math.ceil(math.cbrt(values.size / _MAX_VOXELS))
    values = np.nan_to_num(values[::step, ::step, ::step], nan=0, posinf=0, neginf=0)
    sample = values.ravel(order="K")[:: 1 + 2 * (values.size // 200_000)]
    white = np.percentile(sample[sample > 0], 99.5) if (sample > 0).any() else 1
    scaled = np.rint(np.clip(values / np.float32(white), 0, 1) * 255).astype(np.uint8)
    return Background(scaled, affine @ np.diag([step, step, step, 1]), kind)
