"""The runs with their noise corrected, and the ways to recombine them: some left out, or half turned over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.calibration.contrasts import levels_seen
from bids_lhmrpf.model.evidence import Evidence, pool

_FOLDS = 3
_LEFT_OUT = 1000  # times a run's variance: it then adds nothing, yet a level that only it has can still be pooled
_TRIES = 200


@dataclass(frozen=True, eq=False)
class Runs:
    """A run's covariance at a node is ``factors`` (runs, nodes) times the given one, plus ``offsets`` (nodes,)."""

    effects: NDArray
    covariances: NDArray
    factors: NDArray
    offsets: NDArray | None = None

    @cached_property
    def evidence(self) -> Evidence:
        return pool(self.effects, self.covariances, self.factors, self.offsets)

    def only(self, runs: NDArray[np.bool_], nodes: NDArray[np.bool_] | slice = slice(None)) -> Evidence:
        """What these runs say about these nodes."""
        weights = np.where(runs, 1.0, _LEFT_OUT)[:, None]
        offsets = None if self.offsets is None else weights * self.offsets[nodes]
        return pool(self.effects[:, nodes], self.covariances[:, nodes], weights * self.factors[:, nodes], offsets)

    def folds(self) -> list[NDArray[np.bool_]]:
        """The runs to hold out in turn. Runs that have the same levels are dealt out evenly."""
        seen = levels_seen(self.effects)
        useful = np.flatnonzero(seen.any(axis=1))
        order = useful[np.lexsort(seen[useful].T)]
        count = int(np.clip(seen.sum(axis=0).min(), 2, _FOLDS))
        return [np.isin(np.arange(len(seen)), order[fold::count]) for fold in range(count)]

    def sign_patterns(self, rng: np.random.Generator) -> NDArray:
        """(patterns, runs) of 1 and -1 that put about half of each level's weight on each side, in random order."""
        weights = self._weights(slice(None, None, 1 + self.effects.shape[1] // 1000)).mean(axis=1)
        patterns = rng.choice([-1.0, 1.0], (_TRIES, len(weights)))
        patterns = rng.permutation(np.unique(patterns * patterns[:, :1], axis=0))
        imbalance = np.mean((patterns @ weights) ** 2, axis=1)
        return patterns[imbalance <= imbalance.min() + 0.05]

    def flipped(self, signs: NDArray) -> tuple[NDArray, NDArray]:
        """The pooled residuals with these signs, which cancel the signal and keep the real noise; and the share of the
        pooled estimate's variance that they have. Both are (nodes, levels).
        """
        residuals = (self.effects - self.evidence.mean) * signs[:, None, None]
        share = 1 - np.tensordot(signs, self._weights(slice(None)), 1) ** 2
        return pool(residuals, self.covariances, self.factors, self.offsets).mean, share

    def _weights(self, nodes: slice) -> NDArray:
        """(runs, nodes, levels), each run's share of what is known of a level."""
        variances = np.einsum("rvii->rvi", self.covariances[:, nodes]) * self.factors[:, nodes, None]
        if self.offsets is not None and len(np.unique(levels_seen(self.effects), axis=0)) > 1:
            variances += self.offsets[nodes, None]
        weights = np.divide(1, variances, out=np.zeros(variances.shape), where=~np.isnan(self.effects[:, nodes]))
        return weights / weights.sum(axis=0)
