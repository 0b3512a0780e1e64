"""The input of the model, whichever form it came in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_LEVELS, MAX_RUNS, MIN_LEVELS
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.space import Space

UNCORRELATED = (
    "Only variances were given, so the levels' estimates are taken as uncorrelated. Where they are correlated, as "
    "with overlapping responses or a shared baseline, the errors of their differences are wrong."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """``effects`` and ``covariances`` are as ``fit`` takes them. ``sites`` place the nodes in a ``space``."""

    effects: NDArray
    covariances: NDArray
    graph: Graph
    levels: tuple[str, ...]
    sources: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    space: Space | None = None
    sites: Sites | None = None


def diagonal_covariances(variances: NDArray) -> NDArray:
    """(..., levels) to (..., levels, levels). A NaN fills its level's row and column."""
    lacking = np.isnan(variances)
    diagonal = np.where(np.eye(variances.shape[-1], dtype=bool), variances[..., None], 0)
    return np.where(lacking[..., :, None] | lacking[..., None, :], np.nan, diagonal)


def check_size(path: Path, runs: int, levels: int, remedy: str) -> None:
    if not (1 <= runs <= MAX_RUNS and MIN_LEVELS <= levels <= MAX_LEVELS):
        raise DataError(
            f"{path} has {runs:,} run(s) and {levels:,} level(s), but the model takes 1 to {MAX_RUNS:,} runs and "
            f"{MIN_LEVELS} to {MAX_LEVELS} levels. {remedy}"
        )
