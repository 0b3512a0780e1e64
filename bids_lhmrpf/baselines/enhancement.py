"""Probabilistic threshold-free cluster enhancement, pTFCE (Spisak et al., 2019, NeuroImage 185:12-26)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from bids_lhmrpf.model.graph import Graph, subgraph

_THRESHOLDS = 99
_LOWEST_CLUSTERED = 1.3  # below this z, random field theory says nothing useful about cluster sizes
_LARGEST_TERM = 745.0  # minus the log of the smallest double: the method's cap on one threshold's evidence
_LARGEST_Z = 1e6  # higher values count as this, which keeps every square and logarithm finite


def ptfce(z: ArrayLike, mask: ArrayLike) -> NDArray[np.float64]:
    """Enhance a z map by the size of the clusters that each voxel lies in.

    Args:
        z: A 3D map, finite within the mask. Values outside it are ignored.
        mask: True or non-zero at the voxels to analyse, in the shape of ``z``.

    Returns:
        Minus the natural log of the one-sided p value for a positive effect, in the shape of ``z``; 0 outside the mask.
    """
    values, inside = np.asarray(z, float), np.asarray(mask)
    if values.shape != inside.shape:
        raise ValueError(f"z has the shape {values.shape} and the mask {inside.shape}; they must be the same.")
    enhancer = Enhancer(inside)
    inside = inside != 0
    if (bad := np.argwhere(inside & ~np.isfinite(values))).size:
        raise ValueError(f"z is not finite at voxel {tuple(bad[0].tolist())}. Leave such voxels out of the mask.")
    logp = np.zeros(values.shape)
    logp[inside] = enhancer.logp(values[inside])
    return logp


class Enhancer:
    """pTFCE for any number of maps on one mask. Maps are the values of the mask's voxels in C order."""

    def __init__(self, mask: NDArray) -> None:
        if mask.ndim != 3:
            raise ValueError(f"pTFCE is for 3D volumes, not for a single slice or a surface (shape {mask.shape}).")
        self._graph = Graph.from_mask(mask)
        index = np.full(mask.shape, -1, np.int32)
        index[mask != 0] = np.arange(self._graph.nodes)
        corners = np.stack([index[1:, 1:, 1:], index[:-1, 1:, 1:], index[1:, :-1, 1:], index[1:, 1:, :-1]])
        self._corners = corners[:, (corners >= 0).all(axis=0)]  # voxels, then their three backward neighbours
        if not self._corners.size:
            raise ValueError(
                "pTFCE is for 3D volumes, not for a single slice: no voxel of the mask has neighbours along all three "
                "axes, so the smoothness cannot be estimated."
            )

    def logp(self, z: NDArray) -> NDArray[np.float64]:
        z = np.clip(z, -_LARGEST_Z, _LARGEST_Z)
        peak = max(z.max(), 0.0)
        step = -special.log_ndtr(-peak) / _THRESHOLDS
        evidence = step * np.arange(1, _THRESHOLDS + 1)  # minus the log of each threshold's own p value
        heights = -special.ndtri_exp(-evidence)
        heights[-1] = np.nextafter(peak, -np.inf)  # the peak is in its own threshold, whatever the rounding
        low = heights <= _LOWEST_CLUSTERED
        total = np.append(0, np.cumsum(evidence[low]))[np.searchsorted(heights[low], z)]
        if not low.all():
            high = z > heights[~low][0]
            total[high] += _cluster_evidence(z[high], subgraph(self._graph, high), heights[~low], self._resel(z))
        return (np.sqrt(step * (8 * total + step)) - step) / 2

    def _resel(self, z: NDArray) -> float:
        """The mask's size over the method's Rd: it grows with the volume of one smoothness element."""
        centre, behind = z[self._corners[0]], z[self._corners[1:]]
        power = np.maximum((centre**2 + behind**2).sum(axis=1) / 2, np.finfo(float).tiny)
        correlation = np.clip(np.abs((centre * behind).sum(axis=1)) / power, 1e-12, 1 - 1e-12)
        return float(np.sqrt(8 * np.prod(-1 / (4 * np.log(correlation)))))


def _cluster_evidence(z: NDArray, graph: Graph, heights: NDArray, resel: float) -> NDArray:
    """For each voxel, the sum over the heights it exceeds of -log P(height | the size of its cluster)."""
    order = np.argsort(-z)
    rank = np.argsort(order).astype(np.int32)
    # With voxels numbered from the highest, and each edge stored at its lower end, a threshold is a leading block.
    ends = np.sort(rank[graph.edges], axis=1)
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 1], ends[:, 0])), shape=(len(z),) * 2)
    total = np.zeros(len(z))
    for height, count in zip(heights, np.searchsorted(-z[order], -heights), strict=True):
        cluster = connected_components(links[:count, :count], directed=False)[1]
        sizes, which = np.unique(np.bincount(cluster), return_inverse=True)
        evidence = _log_tail(_LOWEST_CLUSTERED, sizes, resel) - _log_tail(height, sizes, resel)
        total[:count] += np.clip(evidence, 0, _LARGEST_TERM)[which][cluster]
    return total[rank]


def _log_rate(x: NDArray | float, resel: float) -> NDArray:
    """The log of the rate of the exponential law that a cluster's size to the power 2/3 follows at height x."""
    log_tail_over_density = np.log(special.erfcx(x / np.sqrt(2)) / 2)  # log Q(x) + x^2 / 2, with no cancellation
    log_expected_size = np.log(resel * (2 * np.pi) ** 2 / (x**2 - 1)) + log_tail_over_density
    return -2 / 3 * (log_expected_size - special.gammaln(2.5))


def _quadrature() -> tuple[NDArray, NDArray]:
    """Gauss-Legendre points and weights on panels of doubling width, for a function that decays about as exp(-u)."""
    points, weights = np.polynomial.legendre.leggauss(10)
    edges = np.append(0, 2.0 ** np.arange(7))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


_POINTS, _WEIGHTS = _quadrature()


def _log_tail(height: float, sizes: NDArray, resel: float) -> NDArray:
    """The log of the integral, from ``height`` up, of the density of a height and a cluster size, less a constant."""
    extent = sizes[:, None] ** (2 / 3)
    decay = height + extent * np.exp(_log_rate(height, resel)) * 2 / height  # the rate grows about as x^2
    x = height + _POINTS / decay
    log_rate = _log_rate(x, resel)
    return special.logsumexp(log_rate - x**2 / 2 - extent * np.exp(log_rate), b=_WEIGHTS / decay, axis=1)
