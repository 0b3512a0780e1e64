"""Noise like the pooled estimate's own, made from the runs' residuals.

Flipping the signs of half the runs cancels the signal and keeps the real noise, with its spatial correlation.
"""

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.evidence import Evidence, pool

_TRIES = 200
_UNBALANCED = 0.98  # a level whose weight lies this much on one side is as good as measured once


def resample_noise(
    effects: NDArray, covariances: NDArray, factors: NDArray, evidence: Evidence, count: int, rng: np.random.Generator
) -> list[NDArray]:
    """``count`` arrays (nodes, levels), or none if some level has no second run."""
    sample = slice(None, None, 1 + effects.shape[1] // 1000)
    variances = np.einsum("rvii->rvi", covariances[:, sample]) * factors[:, None, None]
    shares = np.divide(
        evidence.variance[sample], variances, out=np.zeros(variances.shape), where=~np.isnan(effects[:, sample])
    )
    weights = shares.sum(axis=1) / shares.sum(axis=(0, 1))  # (runs, levels)

    patterns = rng.permutation(np.unique(rng.choice([-1.0, 1.0], (_TRIES, len(effects))), axis=0))
    imbalance = np.abs(patterns @ weights).max(axis=1)
    patterns = patterns[imbalance <= min(imbalance.min() + 0.15, _UNBALANCED)]
    noises = []
    for signs in patterns[:count]:
        flipped = pool((effects - evidence.mean) * signs[:, None, None], covariances, factors).mean
        noises.append(flipped / np.sqrt(1 - (signs @ weights) ** 2))  # what the residuals lost to the mean
    return [noises[k % len(noises)] for k in range(count)] if noises else []
