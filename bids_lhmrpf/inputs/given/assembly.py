"""The last steps of every reader of estimates that another package made: naming the levels, and the checks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.bids.factor import resolve_factor
from bids_lhmrpf.labels import check_pair_labels, file_labels
from bids_lhmrpf.limits import MAX_LEVELS, MAX_RUNS, MIN_LEVELS
from bids_lhmrpf.settings import Factor, Grouping, Level

UNCORRELATED = (
    "Only variances were given, so the levels' estimates are taken as uncorrelated. Where they are correlated, as "
    "with overlapping responses or a shared baseline, the errors of their differences are wrong."
)


def diagonal_covariances(variances: NDArray) -> NDArray:
    """(..., levels) to (..., levels, levels). A NaN fills its level's row and column."""
    lacking = np.isnan(variances)
    diagonal = np.where(np.eye(variances.shape[-1], dtype=bool), variances[..., None], 0)
    return np.where(lacking[..., :, None] | lacking[..., None, :], np.nan, diagonal)


def check_size(source: Path | str, runs: int, levels: int, remedy: str) -> None:
    if not (1 <= runs <= MAX_RUNS and MIN_LEVELS <= levels <= MAX_LEVELS):
        raise DataError(
            f"{source} has {runs:,} run(s) and {levels:,} level(s), but the model takes 1 to {MAX_RUNS:,} runs and "
            f"{MIN_LEVELS} to {MAX_LEVELS} levels. {remedy}"
        )


def named_levels(levels: Sequence[str], remedy: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names as events would hold them, and their forms in file names."""
    names = tuple(map(trial_type, levels))
    labels = file_labels(names, "level", remedy)
    check_pair_labels(names, remedy)
    return names, labels


def with_groupings(estimates: Estimates, groupings: tuple[Grouping, ...]) -> Estimates:
    if not groupings:
        return estimates
    asked = Factor(tuple(Level(name, (name,)) for name in estimates.levels), groupings=groupings)
    factor = resolve_factor(asked, estimates.levels, "the estimates")
    labels = tuple(factor.grouping_labels.values())
    return replace(estimates, context=replace(estimates.context, groupings=factor.groupings, grouping_labels=labels))
