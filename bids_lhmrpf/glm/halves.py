"""Splitting one run in time, so that its halves can stand in for two runs and show how much the estimates scatter."""

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.glm.design import MIN_DEGREES_OF_FREEDOM, Design, column_basis

_LEAST_SHARE = 0.2  # of each level's response, in either half
_MOST_LOSS = (
    1.25  # times a difference's variance: what pooling the halves as if they were independent may cost, or hide
)


def split_in_time(design: Design) -> NDArray | None:
    """The matrix with each level's column made two: first all the early ones, then the late. The rest stay whole.

    None if the design does not allow it, as when a level comes only early or only late.
    """
    levels = int(design.present.sum())
    columns, kept = design.matrix[:, :levels], design.kept
    if levels < 2 or design.degrees_of_freedom - levels < MIN_DEGREES_OF_FREEDOM:
        return None
    energy = np.cumsum(columns**2 * kept[:, None], axis=0)
    balance = np.minimum(energy, energy[-1] - energy) / energy[-1]
    cut = np.argmax(balance.min(axis=1) + 0.01 * balance.mean(axis=1))
    if balance[cut].min() < _LEAST_SHARE:
        return None
    early = np.arange(len(kept))[:, None] <= cut
    matrix = np.hstack([columns * early, columns * ~early, design.matrix[:, levels:]])
    return matrix if _halves_add_up(matrix[kept], design.matrix[kept], levels) else None


def shared_correlation(split: NDArray, kept: NDArray[np.bool_], levels: int) -> float:
    """Between the halves' mean responses. They are measured from one baseline, so a dense design makes it high."""
    joint = _covariance(split[kept], 2 * levels)
    assert joint is not None
    (first, both), (_, second) = joint.reshape(2, levels, 2, levels).sum(axis=(1, 3))
    return float(both / np.sqrt(first * second))


def _halves_add_up(split: NDArray, whole: NDArray, levels: int) -> bool:
    joint, best = _covariance(split, 2 * levels), _covariance(whole, levels)
    if joint is None or best is None:
        return False
    precisions = np.hstack([np.linalg.inv(joint[half, half]) for half in (slice(levels), slice(levels, None))])
    claimed = np.linalg.inv(precisions[:, :levels] + precisions[:, levels:])
    pooling = claimed @ precisions
    real = _of_differences(pooling @ joint @ pooling.T)
    return bool(np.all(real <= _MOST_LOSS * np.minimum(_of_differences(best), _of_differences(claimed))))


def _covariance(matrix: NDArray, count: int) -> NDArray | None:
    """Of the first columns' estimates under white noise; None if they cannot all be estimated."""
    others = column_basis(matrix[:, count:])
    own = matrix[:, :count] - others @ (others.T @ matrix[:, :count])
    return np.linalg.inv(own.T @ own) if np.linalg.cond(own) < 1e4 else None


def _of_differences(covariance: NDArray) -> NDArray:
    first, second = np.triu_indices(len(covariance), 1)
    return covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
