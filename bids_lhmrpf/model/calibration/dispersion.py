"""How much more the level differences scatter between runs than their covariances predict."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from bids_lhmrpf.model.calibration.contrasts import levels_seen, whiten

_NUMBERS = 200_000  # regions with more runs x nodes x levels are estimated from a fixed random sample of nodes
_LEAST_NODES = 2000
_ROUNDS = 3
_SHRINKAGE = 100  # degrees of freedom: a run's own scatter counts for half once it has this many
_COPIES = 1e-6  # less scatter than this is not noise: the runs are copies, or were simulated without any
_FLOOR, _FREEDOM_TO_SHRINK = 0.5, 1000  # covariances are made smaller only on ample evidence, and at most halved


@dataclass(frozen=True, eq=False)
class Dispersion:
    """1 means that the covariances are right.

    Attributes:
        region: Over all runs.
        runs: (runs,) for each run; NaN where it cannot be told from the others'.
        applied: The factor for all covariances.
        run_weights: (runs,), a further factor for each run's.
    """

    region: float
    runs: NDArray
    applied: float
    run_weights: NDArray

    @property
    def factors(self) -> NDArray:
        """(runs,), the whole factor for each run's covariances."""
        return self.applied * self.run_weights


def estimate_dispersion(effects: NDArray, covariances: NDArray) -> Dispersion | None:
    """None if no difference is measured twice, or if the runs do not scatter at all."""
    scatter = _Scatter(effects, covariances)
    runs = len(effects)
    squares, freedom = scatter.about_mean(np.ones(runs))
    if freedom.sum() < 0.5 or squares.sum() < _COPIES * freedom.sum():
        return None
    region = float(squares.sum() / freedom.sum())
    floor = _FLOOR if freedom.sum() >= _FREEDOM_TO_SHRINK else 1.0
    applied = max(region, floor)
    judged = freedom > 0.01
    if judged.sum() < 3:  # two runs have one difference, and either could be to blame for it
        return Dispersion(region, np.full(runs, np.nan), applied, np.ones(runs))

    # A bad run pulls the mean, and so inflates the others' scatter too. Weighting it down undoes that.
    factors = np.full(runs, applied)
    for _ in range(_ROUNDS if runs > 4 else 3 * _ROUNDS):
        own = np.divide(squares, freedom, out=np.full(runs, region), where=judged)
        typical = np.median(own[judged])
        factors = np.maximum((squares + _SHRINKAGE * typical) / (freedom + _SHRINKAGE), max(floor, typical / 2))
        squares, freedom = scatter.about_mean(factors)
    return Dispersion(region, np.where(judged, own, np.nan), applied, factors / applied)


class _Scatter:
    def __init__(self, effects: NDArray, covariances: NDArray) -> None:
        runs, nodes, levels = effects.shape
        count = max(_LEAST_NODES, _NUMBERS // (runs * levels))
        chosen = np.sort(np.random.default_rng(0).choice(nodes, count, replace=False)) if nodes > count else slice(None)
        whitened = [
            whiten(effects[run][chosen], covariances[run][chosen], levels_seen(effects[run])) for run in range(runs)
        ]
        self.values = np.concatenate([run.values for run in whitened], axis=1)  # (nodes, rows)
        self.design = np.ascontiguousarray(np.concatenate([run.design for run in whitened], axis=1))
        self.present = np.concatenate([run.present[:, None] * np.ones(run.values.shape) for run in whitened], axis=1)
        self.run_of_row = np.repeat(np.arange(runs), [run.values.shape[1] for run in whitened])

    def about_mean(self, factors: NDArray) -> tuple[NDArray, NDArray]:
        """Each run's sum of squared residuals about the mean weighted by 1 / factors, and its degrees of freedom."""
        weights = 1 / factors[self.run_of_row]
        weighted = self.design * weights[:, None]
        gram = weighted.swapaxes(1, 2) @ self.design
        # The ridge is for differences that no run measures, as when the runs share no level.
        size = np.einsum("vii->v", gram)
        gram += np.where(size > 0, 1e-11 * size, 1)[:, None, None] * np.eye(gram.shape[1])
        solver = weighted @ np.linalg.inv(gram)
        mean = np.einsum("vra,vr->va", solver, self.values)
        squares = (self.values - np.einsum("vra,va->vr", self.design, mean)) ** 2
        freedom = self.present - np.einsum("vra,vra->vr", solver, self.design)
        kept = _tame(squares @ weights, freedom.sum(axis=1))
        return (
            np.bincount(self.run_of_row, kept @ squares, len(factors)),
            np.bincount(self.run_of_row, freedom.sum(axis=0), len(factors)),
        )


def _tame(squares: NDArray, freedom: NDArray) -> NDArray:
    """For each node, a factor that caps its scatter far above the usual, so that one wild node cannot set the total."""
    measured = (freedom > 0.5) & (squares > 0)
    if not measured.any():
        return np.ones(len(squares))
    limit = (
        100 * np.median(squares[measured]) * np.median(freedom[measured]) / chdtri(np.median(freedom[measured]), 0.5)
    )
    return np.divide(limit, squares, out=np.ones(len(squares)), where=squares > limit)
