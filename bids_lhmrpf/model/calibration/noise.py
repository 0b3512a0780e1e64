"""Noise like the pooled estimate's own: from the runs' residuals, or made up where there are none."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.calibration.runs import Runs
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.smoothing import nodes_averaged, smooth

_STEPS = (0, 1, 4, 16)  # of smoothing: the scales of made-up noise
_STANDS_OUT = 3  # times the median energy
_NODES_PROFILED = 200_000  # over all maps, so that a small region's few broad patterns are averaged out
_BROAD = 0.2  # of the variance
_LEAST_SHARE = 0.1  # with less of its variance left in the residuals, a level is as good as measured once


def resampled_noise(runs: Runs, graph: Graph, rng: np.random.Generator) -> Iterator[NDArray]:
    """Endless arrays (nodes, levels). Once the patterns of signs are used up, they come again reversed."""
    patterns = runs.sign_patterns(rng)
    for signs in cycle([*patterns, *-patterns]):
        noise, share = runs.flipped(signs)
        noise /= np.sqrt(np.maximum(share, _LEAST_SHARE))
        if (share < _LEAST_SHARE).any():
            noise = np.where(share < _LEAST_SHARE, next(made_up_noise(runs.evidence, graph, rng)), noise)
        yield noise


def made_up_noise(evidence: Evidence, graph: Graph, rng: np.random.Generator) -> Iterator[NDArray]:
    """Endless normal arrays (nodes, levels) with the evidence's covariance, and as smooth as the data themselves.

    Nothing in one run says how much of its smoothness is signal. Counting all of it as noise is the cautious choice.
    """
    from scipy.optimize import nnls  # slow to load, and seldom needed

    nodes, levels = evidence.mean.shape
    root = np.linalg.cholesky(np.linalg.inv(evidence.precision))
    spreads = [nodes_averaged(graph, steps)[:, None] ** -0.5 for steps in _STEPS]

    def layers(maps: int) -> list[NDArray]:
        white = rng.standard_normal((len(_STEPS), nodes, maps))
        return [smooth(graph, one, steps) / spread for one, steps, spread in zip(white, _STEPS, spreads, strict=True)]

    profiles = np.array([_profile(layer, graph) for layer in layers(max(levels, _NODES_PROFILED // nodes))])
    target = _profile(evidence.standardised(), graph)
    shares = nnls(profiles.T / target[:, None], np.ones(len(target)))[0] if target.all() else np.eye(len(_STEPS))[0]
    while True:
        field = np.tensordot(np.sqrt(shares), layers(levels), 1)
        yield np.einsum("vab,vb->va", root, field / np.sqrt(field.var(axis=1, ddof=1).mean()))


def inflation(samples: Sequence[NDArray], graph: Graph) -> float:
    """The variance of a broad average of this noise, over what it would be if the nodes shared none of it."""
    maps = np.hstack(samples)
    averaged = np.square(smooth(graph, maps, _STEPS[-1])).mean(axis=1) * nodes_averaged(graph, _STEPS[-1])
    return float(averaged.mean() / max(np.square(maps).mean(), np.finfo(float).tiny))


def is_broad(evidence: Evidence, graph: Graph) -> bool:
    """Whether much of what the data show, outside the places that stand out, survives heavy smoothing."""
    profile = _profile(evidence.standardised(), graph)
    return bool(profile[-1] > _BROAD * profile[0])


def _profile(maps: NDArray, graph: Graph) -> NDArray:
    """The mean square after each amount of smoothing, outside the places that stand out: those are mostly signal."""
    smoothed = [maps]
    for steps in np.diff(_STEPS).tolist():
        smoothed.append(smooth(graph, smoothed[-1], steps))
    energy = np.square(smoothed[2]).mean(axis=1)
    ordinary = energy <= _STANDS_OUT * np.median(energy)
    return np.array([np.square(one[ordinary]).mean() for one in smoothed])
