"""One Cochrane-Orcutt step at every node, each with its own rho, without whitening a design for each.

Whitening scales the first volume of each unbroken stretch by sqrt(1 - rho^2), and takes y[t] - rho y[t-1] elsewhere.
That is least squares with the weight matrix

    Q = (1 + rho^2) I - rho A - rho^2 E'E

where A joins neighbouring volumes and E picks both ends of each stretch. In an orthonormal basis B of the design that
makes B'AB diagonal, B'QB is a diagonal matrix less a term of low rank (2, with no gaps). The Woodbury identity inverts
it, so a node costs a few matrix products and one small solve.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.glm.autocorrelation import MAX_RHO, bias_table, neighbour_sum
from bids_lhmrpf.glm.design import column_basis

_BLOCK_VALUES = 2**17  # in the arrays of one block of nodes, which then stay in cache
_NO_NOISE = 1e-20  # residual variance, in squared percent


@dataclass(frozen=True)
class RunFit:
    """Estimates in percent of each node's mean. They are NaN at a node that could not be fitted."""

    effects: NDArray[np.float64]  # (nodes, levels)
    covariances: NDArray[np.float64]  # (nodes, levels, levels)
    rho: NDArray[np.float64]  # (nodes,)

    @property
    def usable(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.rho)


def fit_ar1(
    series: NDArray, matrix: NDArray, levels: int, kept: NDArray[np.bool_] | None = None, bias_correction: bool = True
) -> RunFit:
    """Fit ``matrix`` (volumes, columns) to ``series`` (volumes, nodes), and keep the first ``levels`` columns.

    The matrix must span a constant. Volumes that are not ``kept`` enter neither the mean nor the fit.
    A node is left out if it is not finite, has no noise, or has a mean that is not positive.
    """
    frames = np.arange(len(series)) if kept is None else np.flatnonzero(kept)
    solver = _Solver(matrix[frames], levels, frames, bias_correction)
    nodes = series.shape[1]
    fit = RunFit(np.full((nodes, levels), np.nan), np.full((nodes, levels, levels), np.nan), np.full(nodes, np.nan))
    width = max(64, _BLOCK_VALUES // max(len(frames), len(solver.probes) ** 2))
    for start in range(0, nodes, width):
        percent, valid = _percent_change(series[frames, start : start + width])
        effects, covariances, rho, noisy = solver.fit(percent)
        good = valid & noisy
        where = start + np.flatnonzero(good)
        fit.effects[where], fit.covariances[where], fit.rho[where] = effects[good], covariances[good], rho[good]
    return fit


def _percent_change(block: NDArray) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    values = block.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = values.mean(axis=0)
    valid = np.isfinite(mean) & (mean > 0)
    values[:, ~valid], mean[~valid] = 1, 1
    values -= mean
    values *= 100 / mean
    return values, valid


class _Solver:
    """What a design contributes to every node's fit."""

    def __init__(self, matrix: NDArray, levels: int, frames: NDArray, bias_correction: bool) -> None:
        nuisance = column_basis(matrix[:, levels:])
        cleaned = matrix[:, :levels] - nuisance @ (nuisance.T @ matrix[:, :levels])
        own, triangle = np.linalg.qr(cleaned)
        basis = np.hstack([own, nuisance])
        self.eigenvalues, rotation = np.linalg.eigh(basis.T @ neighbour_sum(basis, frames))
        self.basis = basis @ rotation
        self.shifted = neighbour_sum(self.basis, frames)
        self.levels = levels
        self.gaps = np.flatnonzero(np.diff(frames) > 1)
        self.ends = np.r_[0, self.gaps, self.gaps + 1, len(frames) - 1]
        # Rows that turn coordinates in the basis into the levels' effects, then a square root of B'E'EB.
        self.probes = np.vstack(
            [np.linalg.solve(triangle, rotation[:levels]), np.linalg.qr(self.basis[self.ends], mode="r")]
        )
        self.table = bias_table(self.basis, frames) if bias_correction else None

    def fit(self, values: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray[np.bool_]]:
        """Effects, covariances, rho and whether there is any noise, for ``values`` (frames, nodes)."""
        ordinary = self.basis.T @ values
        residuals = values - self.basis @ ordinary
        squares = _dots(residuals, residuals)
        lagged = _dots(residuals[1:], residuals[:-1]) - _dots(residuals[self.gaps], residuals[self.gaps + 1])
        noisy = squares > _NO_NOISE * len(values)
        rho = lagged / np.where(noisy, squares, 1)
        rho = np.interp(rho, *self.table) if self.table else rho.clip(-MAX_RHO, MAX_RHO)

        # The whitened fit of the ordinary residuals e is the step from the ordinary fit to the whitened one.
        at_ends = residuals[self.ends]
        pull = -rho * (self.shifted.T @ residuals) - rho**2 * (self.basis[self.ends].T @ at_ends)  # B'Qe
        energy = (1 + rho**2) * squares - 2 * rho * lagged - rho**2 * _dots(at_ends, at_ends)  # e'Qe
        forms = self._inverse_forms(rho, pull.T)
        variance = (energy - forms[:, -1, -1]) / (len(values) - len(self.eigenvalues))
        effects = ordinary.T @ self.probes[: self.levels].T + forms[:, :-1, -1]
        return effects, forms[:, :-1, :-1] * variance[:, None, None], rho, noisy

    def _inverse_forms(self, rho: NDArray, pull: NDArray) -> NDArray:
        """W inv(B'QB) W' at each node, where W stacks the levels' probes and that node's ``pull``."""
        inverse_diagonal = 1 / (1 + rho[:, None] * (rho[:, None] - self.eigenvalues))
        size = len(self.probes)
        gram = np.empty((len(rho), size + 1, size + 1))
        for row, probe in enumerate(self.probes):
            gram[:, row, :size] = inverse_diagonal @ (self.probes * probe).T
        scaled = pull * inverse_diagonal
        gram[:, size, :size] = gram[:, :size, size] = scaled @ self.probes.T
        gram[:, size, size] = _dots(scaled.T, pull.T)

        wanted, ends = np.r_[: self.levels, size], slice(self.levels, size)
        coupling = rho[:, None, None] * gram[:, ends, wanted]
        core = np.eye(size - self.levels) - rho[:, None, None] ** 2 * gram[:, ends, ends]
        forms = gram[:, wanted[:, None], wanted] + coupling.mT @ np.linalg.solve(core, coupling)
        return (forms + forms.mT) / 2


def _dots(left: NDArray, right: NDArray) -> NDArray:
    return np.einsum("tn,tn->n", left, right)
