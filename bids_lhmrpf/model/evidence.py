"""The runs' estimates, checked and pooled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.model.parallel import in_slices
from bids_lhmrpf.model.partitions import pair_indices


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the runs say about each node."""

    precision: NDArray  # (nodes, levels, levels), L
    information: NDArray  # (nodes, levels), h
    mean: NDArray  # (nodes, levels), inv(L) h
    variance: NDArray  # (nodes, levels), the diagonal of inv(L)

    def with_mean(self, mean: NDArray) -> "Evidence":
        """Other estimates, of the same precision."""
        return replace(self, mean=mean, information=np.einsum("vab,vb->va", self.precision, mean))

    def shared(self, estimates: NDArray | None = None) -> NDArray:
        """(nodes,), the estimate if all levels were joined. Its error is independent of the differences'."""
        weighted = np.einsum("va,va->v", self._row_sums, self.mean if estimates is None else estimates)
        return weighted * self.shared_variance

    @cached_property
    def shared_variance(self) -> NDArray:
        return 1 / self._row_sums.sum(axis=1)

    @cached_property
    def difference_sd(self) -> NDArray:
        """(nodes,), the standard error of a typical level, leaving out what all levels' errors share."""
        levels = self.mean.shape[1]
        own = self.variance.mean(axis=1)
        return np.sqrt(np.maximum(own - self.shared_variance, 1e-12 * own) * levels / (levels - 1))

    def standardised(self, estimates: NDArray | None = None, scale: NDArray | None = None) -> NDArray:
        """(nodes, levels), the estimates less their shared response, over ``scale`` or else ``difference_sd``."""
        estimates = self.mean if estimates is None else estimates
        scale = self.difference_sd if scale is None else scale
        return (estimates - self.shared(estimates)[:, None]) / scale[:, None]

    def pair_errors(self) -> NDArray:
        """(nodes, pairs), the standard error of each difference between two levels."""
        covariance, (a, b) = np.linalg.inv(self.precision), pair_indices(self.mean.shape[1])
        return np.sqrt(covariance[:, a, a] + covariance[:, b, b] - 2 * covariance[:, a, b])

    @cached_property
    def _row_sums(self) -> NDArray:
        return self.precision @ np.ones(self.mean.shape[1])


def check_shapes(effects: ArrayLike, covariances: ArrayLike, nodes: int | None = None) -> tuple[NDArray, NDArray]:
    """The two arrays, uncopied, once their shapes agree with each other and with the graph's ``nodes``."""
    estimates, spreads = _real_array(effects, "effects"), _real_array(covariances, "covariances")
    if estimates.ndim != 3 or 0 in estimates.shape[:2]:
        raise ValueError(
            f"effects must have the shape (runs, nodes, levels), not {estimates.shape}. One run is effects[None]."
        )
    levels = estimates.shape[2]
    if not MIN_LEVELS <= levels <= MAX_LEVELS:
        raise ValueError(
            f"The model takes from {MIN_LEVELS} to {MAX_LEVELS} levels, but effects has {levels} "
            f"(its shape {estimates.shape} is read as runs, nodes, levels)."
        )
    if spreads.shape != (*estimates.shape, levels):
        raise ValueError(
            f"covariances must have the shape (runs, nodes, levels, levels) = {(*estimates.shape, levels)}, "
            f"not {spreads.shape}."
        )
    if nodes is not None and nodes != estimates.shape[1]:
        raise ValueError(f"The graph has {nodes} nodes, but effects has {estimates.shape[1]} on its second axis.")
    return estimates, spreads


def pool(
    effects: ArrayLike, covariances: ArrayLike, factors: NDArray | None = None, offsets: NDArray | None = None
) -> Evidence:
    """Add up the runs in information form. A run adds nothing for a level whose effect is NaN.

    ``factors`` multiply the covariances, and ``offsets`` are then added to every entry. Both broadcast to
    (runs, nodes).

    Raises:
        ValueError: Naming the node, for an infinity, a covariance that is not symmetric and positive definite,
            or a level that no run has.
    """
    effects, covariances = check_shapes(effects, covariances)
    runs, nodes, levels = effects.shape
    pooled = [np.empty((nodes, levels, levels)), *(np.empty((nodes, levels)) for _ in range(3))]

    def add_up(part: slice) -> None:
        scaled = np.array(covariances[:, part], float)
        if factors is not None:
            scaled *= np.broadcast_to(factors, (runs, nodes))[:, part, None, None]
        if offsets is not None:
            scaled += np.broadcast_to(offsets, (runs, nodes))[:, part, None, None]
        _core.pool(effects[:, part], scaled, part.start, *(array[part] for array in pooled))

    in_slices(add_up, nodes, runs * levels**2)
    return Evidence(*pooled)


def _real_array(values: ArrayLike, name: str) -> NDArray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else array
