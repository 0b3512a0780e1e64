"""Each run's design as a picture: a row for each column, with time running to the right."""

from dataclasses import dataclass

import numpy as np

from bids_lhmrpf.analysis.context import RunDesign
from bids_lhmrpf.report.drawing.images import coded_image
from bids_lhmrpf.report.drawing.layers import STEPS, ramp

_COLOURS = (*ramp(("#f4f7fb", "#6b9fd0", "#0b2a52")), "#e69f00")  # the last marks a volume that was left out
_KINDS = {"control": "Controls", "confound": "Confounds", "drift": "Drift"}


@dataclass(frozen=True)
class Band:
    """The design's columns of one kind."""

    kind: str
    title: str
    columns: list[str]
    image: str


def design_bands(run: RunDesign) -> list[Band]:
    """Each column is scaled to its own range. The constant is left out."""
    fitted = run.design[run.kept]
    scaled = (run.design - fitted.min(axis=0)) / np.maximum(np.ptp(fitted, axis=0), 1e-30)
    codes = np.where(run.kept[:, None], 4 * np.rint(STEPS / 4 * scaled.clip(0, 1)), len(_COLOURS) - 1).T
    return [
        Band(kind, title, [run.columns[row] for row in rows], coded_image(codes[rows], _COLOURS))
        for kind, title in ({"level": "Levels"} | _KINDS).items()
        if (rows := [row for row, other in enumerate(run.kinds) if other == kind])
    ]
