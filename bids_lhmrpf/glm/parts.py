"""Splitting one run in time, so that its parts can stand in for runs and show how much the estimates scatter."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.glm.design import MIN_DEGREES_OF_FREEDOM, Design, column_basis

_MOST_PARTS, _MOST_COLUMNS = 4, 32
_MOST_LOSS = 1.25  # times a difference's variance: what pooling the parts as if they were independent may cost, or hide


def split_in_time(design: Design) -> tuple[NDArray, int]:
    """The matrix with each level's column cut into as many parts as its trials allow, and that number.

    All the levels' first parts come first. The other columns stay whole. If some level has too few trials, or the
    parts cannot be told apart, it is the design's own matrix and 1.
    """
    levels = int(design.present.sum())
    columns, kept = design.matrix[:, :levels], design.kept
    for parts in range(min(_MOST_PARTS, _MOST_COLUMNS // max(1, levels)), 1, -1):
        if levels < 2 or 2 * (parts - 1) * levels > design.degrees_of_freedom - MIN_DEGREES_OF_FREEDOM:
            continue
        owners = [_parts_of(column * kept, parts) for column in columns.T]
        if all(owner.size for owner in owners):
            pieces = [columns * (np.transpose(owners) == part) for part in range(parts)]
            matrix = np.hstack([*pieces, design.matrix[:, levels:]])
            if _parts_add_up(matrix[kept], design.matrix[kept], levels, parts):
                return matrix, parts
    return design.matrix, 1


def shared_correlation(split: NDArray, kept: NDArray[np.bool_], levels: int, parts: int) -> float:
    """Between two parts' mean responses. They are measured from one baseline, so a dense design makes it high."""
    joint = _covariance(split[kept], parts * levels)
    assert joint is not None
    means = joint.reshape(parts, levels, parts, levels).sum(axis=(1, 3))
    return float((means / np.sqrt(np.outer(means.diagonal(), means.diagonal())))[np.triu_indices(parts, 1)].mean())


def _parts_of(response: NDArray, parts: int) -> NDArray:
    """Each volume's part; empty unless cuts between trials can leave each part at least half of its share."""
    share = np.cumsum(response**2) / np.sum(response**2)
    quiet = np.flatnonzero(np.abs(response) < 0.2 * np.abs(response).max())
    if not quiet.size:
        return quiet
    cuts = [quiet[np.abs(share[quiet] - part / parts).argmin()] for part in range(1, parts)]
    if min(end - start for start, end in pairwise([0, *share[cuts], 1])) < 0.5 / parts:
        return quiet[:0]
    return np.searchsorted(cuts, np.arange(len(response)))


def _parts_add_up(split: NDArray, whole: NDArray, levels: int, parts: int) -> bool:
    joint, best = _covariance(split, parts * levels), _covariance(whole, levels)
    if joint is None or best is None:
        return False
    precisions = np.linalg.inv(np.einsum("papb->pab", joint.reshape(parts, levels, parts, levels)))
    claimed = np.linalg.inv(precisions.sum(axis=0))
    pooling = claimed @ np.hstack(list(precisions))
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
