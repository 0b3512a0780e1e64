"""How well a set of calls recovers a known truth."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.partitions import merge_transitively, separated_pairs


@dataclass(frozen=True)
class Scores:
    """The rates count pairs at nodes, before merging. A rate with nothing to count is NaN, except ``fdr``, then 0.

    Attributes:
        partition_error: The mean over the nodes of twice the number of wrong pairs, after merging.
        partition_error_unmerged: The same before merging.
        validity: The share of nodes whose calls form a partition with no merging.
    """

    partition_error: float
    partition_error_unmerged: float
    validity: float
    accuracy: float
    precision: float
    recall: float
    f1: float
    fdr: float
    fpr: float
    fnr: float
    calls: int
    false_calls: int


def partition_errors(called: NDArray[np.bool_], truth: NDArray[np.bool_]) -> NDArray[np.int_]:
    """Twice the number of pairs on which two (nodes, pairs) tables disagree, at each node."""
    return 2 * (called != truth).sum(axis=1)


def score(called: NDArray[np.bool_], truth: NDArray[np.bool_]) -> Scores:
    """Compare the pairs called different, (nodes, pairs), with those that are."""
    merged = separated_pairs(merge_transitively(called))
    hits, false, missed = int((called & truth).sum()), int((called & ~truth).sum()), int((~called & truth).sum())
    return Scores(
        partition_error=float(partition_errors(merged, truth).mean()),
        partition_error_unmerged=float(partition_errors(called, truth).mean()),
        validity=float((merged == called).all(axis=1).mean()),
        accuracy=1 - (false + missed) / truth.size,
        precision=_ratio(hits, hits + false),
        recall=_ratio(hits, hits + missed),
        f1=_ratio(2 * hits, 2 * hits + false + missed),
        fdr=false / max(1, hits + false),
        fpr=_ratio(false, truth.size - hits - missed),
        fnr=_ratio(missed, hits + missed),
        calls=hits + false,
        false_calls=false,
    )


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else math.nan
