"""A known truth like the real one, made from a fit, on which priors can be tried.

A fit blurs a sharp edge: it lowers the patch's side, and calls a faint rim just outside. Taken as the truth, that rim
would hide the very error that made it. So the rim is cut off, and the patch gets back what smoothing took.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.graph import Graph, neighbour_average
from bids_lhmrpf.model.partitions import equalise, merge_transitively, pair_indices

_RIM = 1 / 3  # of a neighbour's difference; a slope falls by less than this in one step
_CLEAR = 1.5  # standard errors, which that neighbour's difference must exceed
_RESTORING_STEPS = 10


def trial_truth(
    effects: NDArray, apart: NDArray[np.bool_], evidence: Evidence, graph: Graph
) -> tuple[NDArray, NDArray]:
    """From a fit's mean effects and the pairs that it tells apart, to labels and effects, both (nodes, levels)."""
    average = neighbour_average(graph)
    labels = merge_transitively(apart & ~_rim(apart, effects, evidence.variance, average))
    lost = _smooth_within_patches(evidence.mean - effects, labels, average)
    return labels, equalise(effects + lost, labels)


def _rim(apart: NDArray[np.bool_], effects: NDArray, variance: NDArray, average: sparse.csr_array) -> NDArray:
    rim = np.zeros(apart.shape, bool)
    for pair, (a, b) in enumerate(zip(*pair_indices(effects.shape[1]), strict=True)):
        border = np.flatnonzero(apart[:, pair] & (average @ ~apart[:, pair] > 0))
        gaps, around = np.abs(effects[:, a] - effects[:, b]), average[border]
        if border.size:
            tallest = np.maximum.reduceat(gaps[around.indices], around.indptr[:-1])
            error = np.sqrt(variance[border, a] + variance[border, b])
            rim[border, pair] = (gaps[border] < _RIM * tallest) & (tallest > _CLEAR * error)
    return rim


def _smooth_within_patches(values: NDArray, labels: NDArray, average: sparse.csr_array) -> NDArray:
    """Average over neighbours that have the same partition."""
    codes = labels.astype(np.uint64) @ (16 ** np.arange(labels.shape[1], dtype=np.uint64))
    alike = np.repeat(codes, np.diff(average.indptr)) == codes[average.indices]
    within = sparse.csr_array((alike.astype(float), average.indices, average.indptr), shape=average.shape)
    sizes = within.sum(axis=1)[:, None]
    for _ in range(_RESTORING_STEPS):
        values = within @ values / sizes
    return values
