"""A known truth like the real one, made from a fit, on which thresholds can be tried.

A fit blurs a sharp edge: it lowers the patch's side, and calls a faint rim just outside. Taken as the truth, that rim
would hide the very error that made it. So it is cut off under half height, and the patch gets back what smoothing took.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bids_lhmrpf.model.graph import Graph, neighbour_average
from bids_lhmrpf.model.partitions import equalise, merge_transitively, pair_indices

_RIM_STEPS = 2
_FAINT = 2**0.5  # the standard error of a difference, in standard units. Blur alone does not give more
_RESTORING_STEPS = 10


def plant(data: NDArray, effects: NDArray, calls: NDArray[np.bool_], graph: Graph) -> tuple[NDArray, NDArray]:
    """From the data, a fit's mean effects and its calls, to labels and effects, both (nodes, levels)."""
    average = neighbour_average(graph)
    pairs = zip(calls.T, *pair_indices(effects.shape[1]), strict=True)
    apart = np.array([_cut_rim(called, np.abs(effects[:, a] - effects[:, b]), average) for called, a, b in pairs])
    labels = merge_transitively(apart.T)
    return labels, equalise(effects + _smooth_within_patches(data - effects, labels, average), labels)


def _cut_rim(called: NDArray[np.bool_], gaps: NDArray, average: sparse.csr_array) -> NDArray[np.bool_]:
    inside = np.flatnonzero(called)
    if not inside.size:
        return called
    around, kept, tallest = average[inside], called.copy(), average @ gaps
    heights = tallest[inside]
    for _ in range(_RIM_STEPS):
        tallest[inside] = np.maximum.reduceat(tallest[around.indices], around.indptr[:-1])
    low = (heights < tallest[inside] / 2) & (gaps[inside] < _FAINT)
    for _ in range(_RIM_STEPS):
        kept[inside[low & (around @ ~kept > 0)]] = False
    return kept


def _smooth_within_patches(values: NDArray, labels: NDArray, average: sparse.csr_array) -> NDArray:
    """Average over neighbours that have the same partition."""
    codes = labels.astype(np.uint64) @ (16 ** np.arange(labels.shape[1], dtype=np.uint64))
    alike = np.repeat(codes, np.diff(average.indptr)) == codes[average.indices]
    within = sparse.csr_array((alike.astype(float), average.indices, average.indptr), shape=average.shape)
    sizes = within.sum(axis=1)[:, None]
    for _ in range(_RESTORING_STEPS):
        values = within @ values / sizes
    return values
