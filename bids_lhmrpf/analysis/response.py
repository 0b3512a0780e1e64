"""Whether a node responds at all: a test of the conditions' mean effect against the baseline. Arrays only.

The model pools neighbours, so its variance of an effect says too little about one node's error. This test reads the
first level's estimates instead, and pools only their noise.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.smoothing import smooth

# The first level's variance is trusted as if it had so many degrees of freedom: real noise has heavier tails than the
# normal, whose p values called something in 6 of 20 null designs on one real run.
_TRUST = 15
_POOLED = 12  # about how many independent nodes two steps of averaging hold, on a surface; a volume has more


def response_p_values(
    effects: NDArray, covariances: NDArray, graph: Graph, dispersion: NDArray | None, correlation: float = 0
) -> NDArray:
    """Two-sided, (nodes,). ``dispersion`` is the fit's own local factor on the covariances, if it has one.

    Where the replicates are the parts of one run, ``correlation`` is that between their mean responses.
    """
    correlation = max(correlation, 0)
    means, weights = np.swapaxes(list(map(_shared, effects, covariances)), 0, 1)
    mean = (weights * means).sum(axis=0) / weights.sum(axis=0)
    z = mean * np.sqrt(weights.sum(axis=0) / (1 + (len(means) - 1) * correlation))
    variance = np.ones(len(z)) if dispersion is None else np.maximum(dispersion, 1)
    doubt = np.full(len(z), 1 / _TRUST)  # one over the degrees of freedom
    if freedom := int(weights.any(axis=1).sum()) - 1:
        residuals = np.sqrt(weights / (1 - correlation)) * (means - mean)
        local = smooth(graph, np.square(residuals).sum(axis=0) / freedom, 2)
        variance = np.maximum(variance, np.maximum(local, np.median(local)))
        # Satterthwaite's rule, for the part of the variance that only the runs' scatter vouches for.
        doubt += (1 - 1 / variance) ** 2 / (freedom * _independent_neighbours(residuals, graph))
    return 2 * special.stdtr(1 / doubt, -np.abs(z) / np.sqrt(variance))


def _shared(effects: NDArray, covariances: NDArray) -> tuple[NDArray, NDArray]:
    """One run's mean over the levels that it has, and the precision of that: 0 where it has none."""
    present = ~np.isnan(effects)
    if not present.all():
        effects = np.where(present, effects, 0)
        covariances = np.where(present[:, :, None] & present[:, None, :], covariances, 0)
    count, total = present.sum(axis=1), np.einsum("vab->v", covariances, dtype=float)
    precision = np.divide(count**2, total, out=np.zeros(len(total)), where=total > 0)
    return effects.sum(axis=1, dtype=float) / np.maximum(count, 1), precision


def _independent_neighbours(residuals: NDArray, graph: Graph) -> float:
    """What the pooled nodes are worth to a variance, if all are as correlated as neighbours are."""
    if not len(graph.edges):
        return 1
    first, second = (residuals[:, ends] for ends in graph.edges[:: 1 + len(graph.edges) // 50_000].T)
    correlation = 2 * (first * second).sum() / (np.square([first, second]).sum() or 1)
    return float(1 / (correlation**2 + (1 - correlation**2) / _POOLED))
