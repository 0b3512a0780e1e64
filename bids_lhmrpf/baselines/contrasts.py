"""Each run's difference between two levels, and its combination over runs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.partitions import pair_indices


@dataclass(frozen=True, eq=False)
class Contrast:
    """One pair's differences and their standard errors, (runs, nodes); NaN where a run lacks either level."""

    difference: NDArray
    error: NDArray

    def stouffer(self) -> NDArray:
        """The sum of the runs' z values over the root of their number."""
        z = self.difference / self.error
        return np.nansum(z, axis=0) / np.sqrt(np.isfinite(z).sum(axis=0))

    def scatter(self) -> tuple[NDArray, NDArray]:
        """At each node, the runs' squared standardised distances from their mean, and the degrees of freedom."""
        weight = self.error**-2
        mean = np.nansum(weight * self.difference, axis=0) / np.nansum(weight, axis=0)
        return np.nansum(weight * (self.difference - mean) ** 2, axis=0), np.isfinite(weight).sum(axis=0) - 1


def pair_contrasts(effects: NDArray, covariances: NDArray) -> Iterator[Contrast]:
    """Every pair in turn. Where no run holds both levels, the difference of their means stands as the one run."""
    for a, b in zip(*pair_indices(effects.shape[-1]), strict=True):
        difference = effects[..., a].astype(float) - effects[..., b]
        variance = covariances[..., a, a].astype(float) + covariances[..., b, b] - 2 * covariances[..., a, b]
        variance[np.isnan(difference)] = np.nan
        apart = np.isnan(difference).all(axis=0)
        if apart.any():
            (mean_a, variance_a), (mean_b, variance_b) = (
                _weighted_mean(effects[:, apart, level], covariances[:, apart, level, level]) for level in (a, b)
            )
            difference[0, apart], variance[0, apart] = mean_a - mean_b, variance_a + variance_b
        yield Contrast(difference, np.sqrt(variance))


def _weighted_mean(values: NDArray, variances: NDArray) -> tuple[NDArray, NDArray]:
    precision = np.nansum(np.where(np.isnan(values), np.nan, 1 / variances), axis=0)
    return np.nansum(values / variances, axis=0) / precision, 1 / precision
