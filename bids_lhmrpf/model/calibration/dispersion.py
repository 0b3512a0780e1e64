"""How much more the estimates scatter between runs than their covariances predict, place by place and run by run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from bids_lhmrpf.model.calibration.contrasts import Contrasts, levels_seen
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.smoothing import nodes_averaged, smooth

_STEPS = 3  # of smoothing, which make a node's surroundings
_ROUNDS = 4
_PRIOR_FREEDOM = 40  # a run's or a place's own scatter counts for half once it has this many degrees of freedom
# Standard deviations of a log scatter. A run that is weighted down by chance has small residuals left to resample,
# while the pooled estimate's error has not shrunk: the refits would then count too few false calls.
_STANDS_OUT = 4
_WILD = 1e-5  # the chance under which one node of one run is an outlier by itself
_COPIES = 1e-6  # less scatter than this is not noise: the runs are copies, or were simulated without any
_FLOOR, _FREEDOM_TO_SHRINK = 0.5, 1000  # covariances are made smaller only on ample evidence, and at most halved


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Of the differences within runs. 1 means that the covariances are right.

    Attributes:
        region: As measured, over all runs and nodes.
        runs: (runs,), as measured for each; NaN where it cannot be told from the others'.
        factors: (runs, nodes), what to multiply the covariances by.
        freedom: The degrees of freedom of ``region``.
    """

    region: float
    runs: NDArray
    factors: NDArray
    freedom: float


def estimate_dispersion(contrasts: Contrasts, graph: Graph) -> Dispersion | None:
    """None if no difference is measured twice, or if the runs do not scatter at all.

    A place's factor is the median over runs of the scatter around it. A run keeps a larger one of its own where it
    stands out. A bad run pulls the mean, and so inflates the others' scatter too; hence the rounds.
    """
    factors = np.ones(contrasts.present.shape)
    squares, freedom = contrasts.scatter(factors)
    if freedom.sum() < 0.5 or squares.sum() < _COPIES * freedom.sum():
        return None
    floor = _FLOOR if freedom.sum() >= _FREEDOM_TO_SHRINK else 1.0
    judged = freedom.sum(axis=1) > 0.01
    can_blame = judged.sum() > 2  # two runs have one difference, and either could be to blame for it
    reach = nodes_averaged(graph, _STEPS)
    limit = chdtri(contrasts.design.shape[1], _WILD)
    factors *= max(floor, _typical(squares.sum(axis=0), freedom.sum(axis=0)))
    region = float(np.minimum(squares, 10 * limit * factors).sum() / freedom.sum())
    for done in range(_ROUNDS):
        if done and can_blame:
            squares, freedom = contrasts.scatter(factors)
        tamed = np.minimum(squares, limit * factors)  # so that one wild node does not spread
        factors[judged] = _local_factors(tamed[judged], freedom[judged], graph, reach, can_blame)
        factors[~judged] = np.median(factors[judged], axis=0)
        factors = np.maximum(factors * (tamed / factors).sum() / freedom.sum(), floor)
    own = np.divide(tamed.sum(axis=1), freedom.sum(axis=1), out=np.full(len(factors), np.nan), where=judged & can_blame)
    np.divide(squares, freedom, out=factors, where=(squares > limit * factors) & (freedom > 0))
    return Dispersion(region, own, factors, float(freedom.sum()))


def _typical(squares: NDArray, freedom: NDArray) -> float:
    """The dispersion that the median node suggests."""
    measured = (freedom > 0.5) & (squares > 0)
    return float(np.median(squares[measured]) / chdtri(np.median(freedom[measured]), 0.5)) if measured.any() else 1.0


def _local_factors(squares: NDArray, freedom: NDArray, graph: Graph, reach: NDArray, can_blame: bool) -> NDArray:
    """(runs, nodes), up to one factor for all. ``reach`` is how many nodes' worth of scatter lies around each."""
    totals, counts = squares.sum(axis=1), freedom.sum(axis=1)
    typical = np.median(totals / counts) + _COPIES
    by_run = np.maximum((totals + _PRIOR_FREEDOM * typical) / (counts + _PRIOR_FREEDOM), typical / 2)[:, None]
    near_squares, near_freedom = (smooth(graph, values.T, _STEPS).T * reach for values in (squares / by_run, freedom))
    share = _PRIOR_FREEDOM / len(squares)
    own = (near_squares + share) / (near_freedom + share)
    place = np.median(own, axis=0)
    if not can_blame:
        return by_run * place
    excess = np.log(own / place)
    spread = np.maximum(1.48 * np.median(np.abs(excess)), np.sqrt(2 / (near_freedom + share)))
    return by_run * np.where(excess > _STANDS_OUT * spread, own, place)


def offset_variance(
    residuals: NDArray, covariances: NDArray, factors: NDArray, graph: Graph
) -> tuple[NDArray | None, bool]:
    """The variance (nodes,) of a shift of all of a run's levels together, and whether all levels are linked by runs.

    Such a shift cancels in a difference within a run. Between levels that share no run, it is most of the noise.
    It is None if the runs give no measure of it. ``residuals`` are (runs, nodes, levels), about the pooled estimate.
    """
    seen = levels_seen(residuals)
    groups = connected_components(seen.T.astype(int) @ seen, directed=False)[0]
    squares, expected, runs = np.zeros((3, graph.nodes))
    for residual, covariance, factor, levels in zip(residuals, covariances, factors, seen, strict=True):
        if levels.any():
            mean = (residual if levels.all() else residual[:, levels]).mean(axis=1)
            spread = (covariance if levels.all() else covariance[:, levels][:, :, levels]).mean(axis=(1, 2))
            there = ~np.isnan(mean)
            squares += np.where(there, mean**2, 0)
            expected += np.where(there, factor * spread, 0)
            runs += there
    freedom = np.maximum(runs - groups, 0)
    expected /= np.maximum(runs, 1)
    ratio = np.divide(squares, expected, out=np.zeros(graph.nodes), where=freedom > 0)
    if ratio.sum() <= _COPIES * freedom.sum():
        return None, groups == 1
    # With few runs the local figure is often too small by chance, so it is never taken below the region's.
    local = smooth(graph, ratio, _STEPS) / np.maximum(smooth(graph, freedom, _STEPS), 0.5)
    return expected * np.maximum(np.maximum(local, _typical(ratio, freedom)) - 1, 0), groups == 1
