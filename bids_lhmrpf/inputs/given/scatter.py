"""Covariances for betas that came without any, from their scatter between trials and runs. Arrays only."""

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.graph import Graph, adjacency, neighbour_average

_STEPS = 6  # of averaging over neighbours, which make a node's surroundings
_HALF_OWN = 30  # degrees of freedom, with which a node's own scatter counts as much as its surroundings'
_REGION_WORTH = 2  # degrees of freedom of the region's, which matters only where a node has few neighbours
_PATTERN_WORTH = 20  # nodes for each level: how far the levels are held to be alike and uncorrelated


def noise_freedom(counts: NDArray) -> int:
    """How many of the betas, ``counts`` (runs, levels), are not needed to give each level a mean."""
    return int(counts.sum()) - counts.shape[1]


def scatter_covariances(means: NDArray, within: NDArray, counts: NDArray, graph: Graph) -> NDArray:
    """The covariances of ``means`` (runs, nodes, levels), each of so many betas as ``counts`` (runs, levels) says.

    ``within`` (nodes,) is the sum of the betas' squares about those means. A beta is taken to be its level's effect,
    plus a shift that its whole run shares, plus noise of its own. Both variances are found by the method of moments.
    A run that lacks a level has NaN there, here and in the result.
    """
    runs, levels = np.nonzero(counts)
    of_levels, of_runs = np.eye(counts.shape[1])[levels], np.eye(len(counts))[runs]
    cells, weights = means[runs, :, levels], np.sqrt(counts[runs, levels])[:, None]
    about_levels, rank = _residual(of_levels * weights, cells * weights)
    about_both, full_rank = _residual(np.hstack([of_levels, of_runs]) * weights, cells * weights)
    total = int(counts.sum())
    if total > full_rank:
        own = _moderated(within + about_both, total - full_rank, graph)
        between = _moderated(about_levels - about_both, full_rank - rank, graph) if full_rank > rank else own
        shared = np.maximum(between - own, 0) * len(counts) / total
    else:  # each beta has a run of its own, so the two cannot be told apart, and need not be
        own, shared = _moderated(about_levels, total - rank, graph), np.zeros(graph.nodes)
    with np.errstate(divide="ignore"):
        shares = np.where(counts > 0, 1 / counts, np.nan)
    lacking = 0 * shares[:, :, None] * shares[:, None, :]
    patterns = np.eye(counts.shape[1]) * shares[:, None, :] + lacking
    if len(counts) > 1 and np.ptp(counts) == 0:
        patterns[:] = _measured_pattern(means, own, patterns[0])
    covariances = own[:, None, None] * patterns[:, None]
    covariances += shared[:, None, None]
    return covariances


def _measured_pattern(means: NDArray, own: NDArray, assumed: NDArray) -> NDArray:
    """The levels' covariance, relative to each node's ``own`` variance, from the whole region's scatter between runs.

    Conditions that are close in time, or that had fewer trials, make some differences noisier than others.
    """
    levels = means.shape[2]
    centring, scatter = np.eye(levels) - 1 / levels, np.zeros((levels, levels))
    average, scale = means.mean(axis=0), np.sqrt(np.where(own > 0, own, np.inf))[:, None]
    for run in means:
        residuals = (run - average) @ centring / scale
        scatter += residuals.T @ residuals
    prior, of_differences = _PATTERN_WORTH * levels, centring @ assumed @ centring
    scatter += prior * of_differences
    return scatter * np.trace(of_differences) / np.trace(scatter) + assumed - of_differences  # ``own`` sets the size


def _residual(design: NDArray, values: NDArray) -> tuple[NDArray, int]:
    """The residual sum of squares of each column of ``values``, and the design's rank."""
    vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
    basis = vectors[:, sizes > 1e-9 * sizes[0]]
    return np.square(values - basis @ (basis.T @ values)).sum(axis=0), basis.shape[1]


def _moderated(squares: NDArray, freedom: int, graph: Graph) -> NDArray:
    """A variance from a few betas is often far too small by chance, and the model would take it as known.

    Nor may it follow a node's own residuals closely. Those would then look tame to the calibration, which judges the
    noise by them, and false calls would far exceed the rate.
    """
    own, average = np.maximum(squares, 0) / freedom, neighbour_average(graph)
    nearby = freedom * (1 + adjacency(graph).sum(axis=1))
    local = own
    for _ in range(_STEPS):
        local = average @ local
    local = (nearby * local + _REGION_WORTH * np.median(local)) / (nearby + _REGION_WORTH)
    return local + (own - local) * freedom**2 / (freedom**2 + _HALF_OWN**2)
