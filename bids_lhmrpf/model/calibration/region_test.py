"""A test that any two levels differ anywhere in a region.

Each run's whitened contrasts are maps of noise alone if nothing differs. The statistic is the largest squared length
of their pooled estimate, over the nodes and over a few amounts of smoothing along the graph.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import helmert, null_space
from scipy.special import chdtrc, fdtrc

from bids_lhmrpf.model.calibration.contrasts import Contrasts, levels_seen
from bids_lhmrpf.model.calibration.runs import Runs
from bids_lhmrpf.model.graph import Graph, neighbour_average

LEVEL = 0.05
_ROTATIONS = 399
_STEPS = (0, 2, 8)  # of averaging each node with its neighbours
_PROBES = 64  # white maps, which show how far smoothing lowers each node's variance
_FREEDOM = 30  # that a node's neighbours add to its variance
_NUMBERS_IN_A_SLICE = 2**18


@dataclass(frozen=True)
class RegionTest:
    p_value: float
    method: str  # "rotation" or "bound"
    rejected: bool


def run_region_test(
    runs: Runs, contrasts: Contrasts, unit: NDArray, graph: Graph, rng: np.random.Generator
) -> RegionTest | None:
    """``contrasts`` are the runs', in this ``unit``.

    None if the test cannot answer: when no contrast is measured twice, or when it finds nothing but is blind to part
    of the data. It does not see a run at a node where that lacks a level.
    """
    maps, design = _within_runs(runs, contrasts)
    linked = _rank(design) == design.shape[1]
    if not linked:
        more_maps, more_design = _between_runs(runs, unit)
        maps, design = np.hstack([maps, more_maps]), np.vstack([design, more_design])
    rank = _rank(design)
    spare = maps.shape[1] - rank
    if rank == 0 or spare == 0:
        return None
    pooling = np.linalg.svd(design, full_matrices=False)[0][:, :rank].astype(np.float32)
    average = neighbour_average(graph).astype(np.float32)
    scales = list(_smoothed(maps, average, rng))
    p_value, method = _bound_p(scales, pooling, average), "bound"
    # With few runs a rotation often lands near the pooled direction, and even a strong signal could go unnoticed.
    with_rows = np.unique(contrasts.run_of_row)
    if p_value > 1 / (_ROTATIONS + 1) and linked and len(with_rows) >= 4 and spare >= max(5, 2 * rank):
        p_value, method = _rotation_p(scales, pooling, rng), "rotation"
    if p_value > LEVEL and (rank < design.shape[1] or _any_differs(runs, ~contrasts.present[with_rows].all(axis=0))):
        return None
    return RegionTest(p_value, method, p_value <= LEVEL)


def _rank(design: NDArray) -> int:
    return int(np.linalg.matrix_rank(design, rtol=1e-5)) if len(design) else 0


def _within_runs(runs: Runs, contrasts: Contrasts) -> tuple[NDArray, NDArray]:
    """Maps (nodes, rows), and a typical node's design (rows, levels - 1).

    Only a run that is clearly worse is weighted down, and as a whole: finer weights would tame the residuals that they
    came from more than the pooled estimate.
    """
    factors = np.median(runs.factors, axis=1)
    weights = np.maximum(factors / 2, np.median(factors))[contrasts.run_of_row] ** -0.5
    design = np.zeros(contrasts.design.shape[:2])
    for row, present in enumerate(contrasts.present[contrasts.run_of_row]):
        if (nodes := np.flatnonzero(present)).size:
            design[row] = np.median(contrasts.design[row][:, nodes[:: 1 + len(nodes) // 1000]], axis=1)
    return np.ascontiguousarray(contrasts.values.T * weights, np.float32), design * weights[:, None]


def _between_runs(runs: Runs, unit: NDArray) -> tuple[NDArray, NDArray]:
    """The same for the differences between the runs' means, which are all that links levels that share no run."""
    seen = levels_seen(runs.effects)
    used = np.flatnonzero(seen.any(axis=1))
    means = np.array([runs.effects[run][:, seen[run]].mean(axis=1) for run in used])
    spreads = np.array([runs.covariances[run][:, seen[run]][:, :, seen[run]].mean(axis=(1, 2)) for run in used])
    variances = runs.factors[used] * spreads + (0 if runs.offsets is None else runs.offsets)
    weights = np.divide(1, variances, out=np.zeros(means.shape), where=~np.isnan(means))
    means = np.nan_to_num(means)
    maps = (means - (weights * means).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)) * np.sqrt(weights)
    typical = np.sqrt(np.mean(weights * unit**2, axis=1))
    design = typical[:, None] * (seen[used] / seen[used].sum(axis=1, keepdims=True)) @ helmert(seen.shape[1]).T
    basis = null_space(typical[None])
    return (maps.T @ basis).astype(np.float32), basis.T @ design


def _any_differs(runs: Runs, nodes: NDArray[np.bool_]) -> bool:
    """By each node's own chi-square, with Bonferroni's correction."""
    if not nodes.any():
        return False
    evidence = runs.evidence
    differences = (evidence.mean - evidence.shared()[:, None])[nodes]
    squares = np.einsum("va,vab,vb->v", differences, evidence.precision[nodes], differences)
    return bool(len(squares) * chdtrc(differences.shape[1] - 1, squares.max()) <= LEVEL)


def _smoothed(maps: NDArray, average: sparse.csr_array, rng: np.random.Generator) -> Iterator[NDArray]:
    """The maps after each amount of smoothing, scaled to leave white noise at a variance of 1."""
    probes = rng.integers(0, 2, (len(maps), _PROBES), dtype=np.int8) * np.float32(2) - 1
    for steps in np.diff(_STEPS, prepend=0):
        for _ in range(steps):
            maps, probes = average @ maps, average @ probes
        variance = np.einsum("vk,vk->v", probes, probes) / _PROBES
        yield maps / np.sqrt(variance)[:, None]


def _rotation_p(scales: list[NDArray], pooling: NDArray, rng: np.random.Generator) -> float:
    """Rank the pooled direction among random ones. Mixing whole maps keeps the noise's spatial pattern."""
    columns, rank = pooling.shape
    frames = np.linalg.qr(rng.standard_normal((_ROTATIONS, columns, rank)))[0]
    directions = np.concatenate([pooling[None], frames]).transpose(2, 0, 1).reshape(-1, columns).astype(np.float32)
    step = max(64, _NUMBERS_IN_A_SLICE // len(directions))
    statistics = []
    for maps in scales:
        peaks = np.zeros(_ROTATIONS + 1, np.float32)
        for first in range(0, len(maps), step):
            pooled = (maps[first : first + step] @ directions.T).reshape(-1, rank, _ROTATIONS + 1)
            peaks = np.maximum(peaks, np.einsum("vak,vak->vk", pooled, pooled).max(axis=0))
        statistics.append(peaks / np.median(peaks))
    largest = np.max(statistics, axis=0)
    return float(np.mean(largest >= largest[0]))


def _bound_p(scales: list[NDArray], pooling: NDArray, average: sparse.csr_array) -> float:
    """Simes's bound over the nodes, and Bonferroni's over the scales.

    Real noise is uneven and has outliers. So a node's variance is the largest of its residuals' own, their mean
    nearby, and their mean over the region; and the tail is that of an estimate with few degrees of freedom.
    """
    columns, rank = pooling.shape
    bounds = []
    for maps in scales:
        pooled = maps @ pooling
        nearby = own = np.square(maps - pooled @ pooling.T).sum(axis=1) / (columns - rank)
        for _ in range(_STEPS[-1]):
            nearby = average @ nearby
        variance = np.maximum(np.maximum(own, nearby), max(1, own.mean()))
        ordered = np.sort(np.square(pooled).sum(axis=1) / variance)
        places = np.unique(np.geomspace(1, len(maps), 50).astype(int))
        tails = fdtrc(rank, _FREEDOM + columns - rank, ordered[-places].astype(float) / rank)
        bounds.append((tails * len(maps) / places).min())
    return float(min(1.0, len(bounds) * min(bounds)))
