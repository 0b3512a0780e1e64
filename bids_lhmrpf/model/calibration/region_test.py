"""A test that any two levels differ anywhere in a region.

Each run's whitened contrasts are maps of noise alone if nothing differs. The statistic is the largest squared length
of their pooled estimate, over the nodes and over a few amounts of smoothing along the graph.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from bids_lhmrpf.model.calibration.contrasts import levels_seen, whiten
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.graph import Graph, neighbour_average
from bids_lhmrpf.model.shared_response import shared_response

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
    effects: NDArray, covariances: NDArray, factors: NDArray, graph: Graph, rng: np.random.Generator
) -> RegionTest | None:
    """``factors`` (runs,) multiply the covariances.

    None if the test cannot answer: when no contrast is measured twice, or when it finds nothing but is blind to part
    of the data. It sees no difference between levels that share no run, nor a run at a node where it lacks a level.
    """
    runs = [_whiten_run(*run) for run in zip(effects, covariances, factors, strict=True)]
    maps, design = np.hstack([run.maps for run in runs]), np.vstack([run.design for run in runs])
    rank = np.linalg.matrix_rank(design, rtol=1e-6) if len(design) else 0
    spare = maps.shape[1] - rank
    if rank == 0 or spare == 0:
        return None
    pooling = np.linalg.svd(design, full_matrices=False)[0][:, :rank].astype(np.float32)
    average = neighbour_average(graph).astype(np.float32)
    # With few runs a rotation often lands near the pooled direction, and even a strong signal could go unnoticed.
    if sum(run.design.size > 0 for run in runs) >= 4 and spare >= max(5, 2 * rank):
        p_value, method = _rotation_p(_smoothed(maps, average, rng), pooling, rng), "rotation"
    else:
        p_value, method = _bound_p(_smoothed(maps, average, rng), pooling, average), "bound"
    if p_value > LEVEL:
        unseen = np.any([run.absent for run in runs], axis=0)
        if rank < design.shape[1] or _any_node_differs(effects[:, unseen], covariances[:, unseen], factors):
            return None
    return RegionTest(p_value, method, p_value <= LEVEL)


class _Run(NamedTuple):
    maps: NDArray  # (nodes, rows)
    design: NDArray  # (rows, levels - 1), a typical node's
    absent: NDArray[np.bool_]  # (nodes,)


def _whiten_run(effects: NDArray, covariances: NDArray, factor: float) -> _Run:
    nodes, levels = effects.shape
    seen, step = levels_seen(effects), 4 * _NUMBERS_IN_A_SLICE // levels**2
    maps, designs, absent = [], [], []
    for first in range(0, nodes, step):
        part = whiten(effects[first : first + step], covariances[first : first + step], seen)
        maps.append((part.values / np.sqrt(factor)).astype(np.float32))
        designs.append(part.design[np.flatnonzero(part.present)[:: 1 + nodes // 1000]])
        absent.append(~part.present & (len(seen) > 1))
    typical = np.concatenate(designs)
    design = np.median(typical, axis=0) if len(typical) else np.zeros(typical.shape[1:])
    return _Run(np.concatenate(maps), design / np.sqrt(factor), np.concatenate(absent))


def _any_node_differs(effects: NDArray, covariances: NDArray, factors: NDArray) -> bool:
    """By each node's own chi-square, with Bonferroni's correction."""
    _, nodes, levels = effects.shape
    if nodes == 0:
        return False
    evidence = pool(effects, covariances, factors)
    differences = evidence.mean - shared_response(evidence).response[:, None]
    squares = np.einsum("va,vab,vb->v", differences, evidence.precision, differences)
    return bool(nodes * chdtrc(levels - 1, squares.max()) <= LEVEL)


def _smoothed(maps: NDArray, average: sparse.csr_array, rng: np.random.Generator) -> Iterator[NDArray]:
    """The maps after each amount of smoothing, scaled to leave white noise at a variance of 1."""
    probes = rng.integers(0, 2, (len(maps), _PROBES), dtype=np.int8) * np.float32(2) - 1
    for steps in np.diff(_STEPS, prepend=0):
        for _ in range(steps):
            maps, probes = average @ maps, average @ probes
        variance = np.einsum("vk,vk->v", probes, probes) / _PROBES
        yield maps / np.sqrt(variance)[:, None]


def _rotation_p(scales: Iterator[NDArray], pooling: NDArray, rng: np.random.Generator) -> float:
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


def _bound_p(scales: Iterator[NDArray], pooling: NDArray, average: sparse.csr_array) -> float:
    """Bonferroni's bound over nodes and scales.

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
        peak = float((np.square(pooled).sum(axis=1) / variance).max())
        bounds.append(len(maps) * fdtrc(rank, _FREEDOM + columns - rank, peak / rank))
    return float(min(1.0, len(bounds) * min(bounds)))
