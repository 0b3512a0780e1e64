"""A test that any two levels differ anywhere in a region.

Each run's whitened contrasts are maps of noise alone if nothing differs. The statistic is the largest squared length
of their pooled estimate, over the nodes and over a few amounts of smoothing along the graph.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from bids_lhmrpf.model.contrasts import whiten
from bids_lhmrpf.model.graph import Graph, neighbour_average

LEVEL = 0.05
_ROTATIONS = 399
_STEPS = (0, 2, 8)  # of averaging each node with its neighbours
_PROBES = 64  # white maps, which show how far smoothing lowers each node's variance
_NUMBERS_IN_A_SLICE = 2**18


@dataclass(frozen=True)
class RegionTest:
    p_value: float
    method: str  # "rotation" or "bound"
    rejected: bool


def run_region_test(
    effects: NDArray, covariances: NDArray, factors: NDArray, graph: Graph, rng: np.random.Generator
) -> RegionTest | None:
    """``factors`` (runs,) multiply the covariances. None if no contrast is measured twice."""
    columns, rows = [], []
    for run, factor in enumerate(factors):
        contrasts = whiten(effects[run], covariances[run])
        if contrasts.present.any():
            columns.append((contrasts.values / np.sqrt(factor)).astype(np.float32))
            rows.append(
                np.median(contrasts.design[contrasts.present][:: 1 + graph.nodes // 2000], axis=0) / factor**0.5
            )
    if not columns:
        return None
    maps, design = np.hstack(columns), np.vstack(rows)
    rank = np.linalg.matrix_rank(design, rtol=1e-6)
    pooling = np.linalg.svd(design, full_matrices=False)[0][:, :rank].astype(np.float32)
    spare = maps.shape[1] - rank
    if spare == 0:
        return None
    # With few runs a rotation often lands near the pooled direction, and even a strong signal could go unnoticed.
    if len(columns) >= 4 and spare >= max(5, 2 * rank):
        p_value, method = _rotation_p(_smoothed(maps, graph, rng), pooling, rng), "rotation"
    else:
        p_value, method = _bound_p(_smoothed(maps, graph, rng), pooling), "bound"
    return RegionTest(p_value, method, p_value <= LEVEL)


def _smoothed(maps: NDArray, graph: Graph, rng: np.random.Generator) -> Iterator[tuple[NDArray, float]]:
    """The maps after each amount of smoothing, scaled to leave white noise at variance 1; and the independent nodes."""
    average = neighbour_average(graph).astype(np.float32)
    probes = rng.integers(0, 2, (graph.nodes, _PROBES), dtype=np.int8) * np.float32(2) - 1
    for steps in np.diff(_STEPS, prepend=0):
        for _ in range(steps):
            maps, probes = average @ maps, average @ probes
        variance = np.einsum("vk,vk->v", probes, probes) / _PROBES
        yield maps / np.sqrt(variance)[:, None], float(variance.sum())


def _rotation_p(scales: Iterator[tuple[NDArray, float]], pooling: NDArray, rng: np.random.Generator) -> float:
    """Rank the pooled direction among random ones. Mixing whole maps keeps the noise's spatial pattern."""
    columns, rank = pooling.shape
    frames = np.linalg.qr(rng.standard_normal((_ROTATIONS, columns, rank)))[0]
    directions = np.concatenate([pooling[None], frames]).transpose(2, 0, 1).reshape(-1, columns).astype(np.float32)
    step = max(64, _NUMBERS_IN_A_SLICE // len(directions))
    statistics = []
    for maps, _ in scales:
        peaks = np.zeros(_ROTATIONS + 1, np.float32)
        for first in range(0, len(maps), step):
            pooled = (maps[first : first + step] @ directions.T).reshape(-1, rank, _ROTATIONS + 1)
            peaks = np.maximum(peaks, np.einsum("vak,vak->vk", pooled, pooled).max(axis=0))
        statistics.append(peaks / np.median(peaks))
    largest = np.max(statistics, axis=0)
    return float(np.mean(largest >= largest[0]))


def _bound_p(scales: Iterator[tuple[NDArray, float]], pooling: NDArray) -> float:
    """Bonferroni's bound over nodes and scales, with each scale's noise variance taken from the residuals."""
    columns, rank = pooling.shape
    bounds = []
    for maps, independent in scales:
        pooled = maps @ pooling
        variance = max(1.0, float(np.square(maps - pooled @ pooling.T).sum(axis=1).mean()) / (columns - rank))
        peak = float(np.square(pooled).sum(axis=1).max()) / variance
        freedom = max(30.0, independent * (columns - rank))
        bounds.append(len(maps) * fdtrc(rank, freedom, peak / rank))
    return float(min(1.0, len(bounds) * min(bounds)))
