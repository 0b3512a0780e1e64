"""Nodes whose noise is that of other nodes, as where the edge of a slab is repeated beyond it.

A node's noise is given as a sketch: a few random projections of its residuals, in which distances are about kept.
Sketches are (projections, nodes), as a share of each node's mean, and NaN for nodes that are not to be compared.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

WIDEST_VOXEL = 7.0  # mm, corner to corner; resampling repeats a series no further
_SAME, _ALIKE = 0.045, 0.2  # the distances between series of unit length whose correlations are 0.999 and 0.98
_ROUNDING = 1e-5
_EDGES_SAMPLED, _NODES_SAMPLED = 5000, 200


def copied_patches(sketches: NDArray, edges: NDArray, positions: NDArray) -> tuple[NDArray, NDArray]:
    """Neighbours with the same noise form a patch.

    Returns which nodes lie in one that is surely made of copies, and which in one that is only larger than usual.
    """
    limits, nodes = _SAME * _scales(sketches, edges), len(positions)
    for row in sketches[:2]:  # which spares nearly every edge the full test
        edges = edges[np.abs(row[edges[:, 0]] - row[edges[:, 1]]) < limits[edges[:, 0]]]
    same = edges[_gaps(sketches, edges) < limits[edges[:, 0]]]
    if not len(same):
        return np.zeros(nodes, bool), np.zeros(nodes, bool)
    count, patch = connected_components(sparse.coo_array((np.ones(len(same)), same.T), (nodes, nodes)), False)
    low, high, sizes = np.full((count, 3), np.inf), np.full((count, 3), -np.inf), np.bincount(patch)
    np.minimum.at(low, patch, positions)
    np.maximum.at(high, patch, positions)
    wide = (np.linalg.norm(high - low, axis=1) > WIDEST_VOXEL) & (sizes > 2)
    usual = np.median(sizes[np.unique(patch[np.isfinite(sketches[0])])])
    return (wide & (sizes > 2 * usual))[patch], (wide | (sizes > usual))[patch]


def distant_twins(sketches: NDArray, edges: NDArray, positions: NDArray) -> float:
    """The share of nodes whose noise is nearly that of a distant node, from a sample.

    Interpolation beyond a slab blends its edge anew for each vertex, so neighbours differ. But vertices that lie
    in line with each other get the same blend, however far apart they are.
    """
    limits, squares = _ALIKE * _scales(sketches, edges), np.square(sketches).sum(axis=0)
    usable = np.flatnonzero(limits > 0)
    sample = np.random.default_rng(0).choice(usable, min(_NODES_SAMPLED, len(usable)), replace=False)
    found = 0
    for part in np.array_split(sample, 10):
        gaps = squares + squares[part, None] - 2 * sketches[:, part].T @ sketches
        rows, twins = np.nonzero(gaps < limits[part, None] ** 2)
        found += len(set(rows[np.linalg.norm(positions[twins] - positions[part[rows]], axis=1) > WIDEST_VOXEL]))
    return found / max(len(sample), 1)


def _gaps(sketches: NDArray, edges: NDArray) -> NDArray:
    return np.linalg.norm(sketches[:, edges[:, 0]] - sketches[:, edges[:, 1]], axis=0)


def _scales(sketches: NDArray, edges: NDArray) -> NDArray:
    """What a gap is held against: the node's noise, or the usual gap between neighbours if that is less.

    A large response that the design misses makes whole patches correlate, but leaves the gaps as they were.
    """
    sizes, gaps = np.linalg.norm(sketches, axis=0), _gaps(sketches, edges[:: max(1, len(edges) // _EDGES_SAMPLED)])
    gaps = gaps[gaps > _ROUNDING]
    return np.where(sizes > _ROUNDING, np.minimum(sizes, np.quantile(gaps, 0.75) if len(gaps) else np.inf), 0)
