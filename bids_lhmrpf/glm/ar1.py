"""One Cochrane-Orcutt step at every node, each with its own rho, without whitening a design for each.

Whitening scales the first volume of each unbroken stretch by sqrt(1 - rho^2), and takes y[t] - rho y[t-1] elsewhere.
That is least squares with the weight matrix

    Q = (1 + rho^2) I - rho A - rho^2 E'E

where A joins neighbouring volumes and E picks both ends of each stretch. For an orthonormal basis B of the design, the
inverse of B'QB is a smooth function of atanh(rho). It is computed at a few knots in each narrow band and interpolated,
to about ten digits. So a node costs a few matrix products, however many gaps there are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from bids_lhmrpf.glm.autocorrelation import MAX_RHO, bias_table, neighbour_sum
from bids_lhmrpf.glm.design import column_basis

_BLOCK_VALUES = 2**17  # in the arrays of one block of nodes, which then stay in cache
_BATCH_NODES = 2**14  # share the inverses at the knots
_NO_NOISE = 1e-20  # residual variance, in squared percent
_BAND = 0.125  # in atanh(rho)
_KNOTS = chebyshev.chebpts1(8)
_KNOT_WEIGHTS = np.linalg.inv(chebyshev.chebvander(_KNOTS, len(_KNOTS) - 1))
_LEAST_UNEXPLAINED = 1e-6  # of the first volume, which a spike regressor can explain wholly


@dataclass(frozen=True)
class RunFit:
    """Estimates in percent of each node's mean. They are NaN at a node that could not be fitted."""

    effects: NDArray[np.float64]  # (nodes, levels)
    covariances: NDArray[np.float64]  # (nodes, levels, levels)
    rho: NDArray[np.float64]  # (nodes,)


class _Ordinary(NamedTuple):
    """What the whitened fit needs from the ordinary one, whose residuals are e. Each has a row for each node."""

    usable: NDArray[np.bool_]
    rho: NDArray
    effects: NDArray
    pull: NDArray  # B'Qe
    energy: NDArray  # e'Qe
    first: NDArray  # e[0]


def fit_ar1(
    series: NDArray,
    matrix: NDArray,
    levels: int,
    kept: NDArray[np.bool_] | None = None,
    bias_correction: bool = True,
    checkpoint: Callable[[], None] = lambda: None,
) -> RunFit:
    """Fit ``matrix`` (volumes, columns) to ``series`` (volumes, nodes), and keep the first ``levels`` columns.

    The matrix must span a constant. Volumes that are not ``kept`` enter neither the mean nor the fit.
    A node is left out if it is not finite, has no noise, or has a mean that is not positive.
    Without ``bias_correction`` it is the textbook step: rho is the residuals' own, and the first volume is only the
    second's lag. ``checkpoint`` is called between blocks of nodes, and may raise to abandon the fit.
    """
    frames = np.arange(len(series)) if kept is None else np.flatnonzero(kept)
    solver = _Solver(matrix[frames], levels, frames, bias_correction)
    nodes = series.shape[1]
    fit = RunFit(np.full((nodes, levels), np.nan), np.full((nodes, levels, levels), np.nan), np.full(nodes, np.nan))
    width = max(64, _BLOCK_VALUES // len(frames))
    for start in range(0, nodes, _BATCH_NODES):
        batch, blocks = series[:, start : start + _BATCH_NODES], []
        for first in range(0, batch.shape[1], width):
            checkpoint()
            blocks.append(solver.ordinary(batch[frames, first : first + width]))
        ordinary = _Ordinary(*map(np.concatenate, zip(*blocks, strict=True)))
        effects, covariances = solver.whitened(ordinary)
        good = ordinary.usable
        at = start + np.flatnonzero(good)
        fit.effects[at], fit.covariances[at], fit.rho[at] = effects[good], covariances[good], ordinary.rho[good]
    return fit


def _percent_change(block: NDArray) -> NDArray[np.float64]:
    """A node that has no such thing becomes a constant."""
    values = block.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = values.mean(axis=0)
    invalid = ~(np.isfinite(mean) & (mean > 0))
    values[:, invalid], mean[invalid] = 1, 1
    values -= mean
    values *= 100 / mean
    return values


class _Solver:
    """What a design contributes to every node's fit."""

    def __init__(self, matrix: NDArray, levels: int, frames: NDArray, bias_correction: bool) -> None:
        nuisance = column_basis(matrix[:, levels:])
        cleaned = matrix[:, :levels] - nuisance @ (nuisance.T @ matrix[:, :levels])
        own, triangle = np.linalg.qr(cleaned)
        self.basis = np.hstack([own, nuisance])
        self.shifted = neighbour_sum(self.basis, frames)
        self.gaps = np.flatnonzero(np.diff(frames) > 1)
        self.ends = np.r_[0, self.gaps, self.gaps + 1, len(frames) - 1]
        self.identity = np.eye(self.basis.shape[1])
        self.linear = self.basis.T @ self.shifted  # B'QB = I - rho * linear + rho^2 * quadratic
        self.quadratic = self.identity - self.basis[self.ends].T @ self.basis[self.ends]
        # Rows that turn coordinates in the basis into the levels' effects, and then into the first volume.
        self.probes = np.vstack([np.linalg.solve(triangle, self.identity[:levels]), self.basis[0]])
        self.table = bias_table(self.basis, frames) if bias_correction else None
        self.freedom = len(frames) - len(self.identity)

    def ordinary(self, block: NDArray) -> _Ordinary:
        """The least-squares fit of ``block`` (frames, nodes), and the rho that it shows."""
        residuals = _percent_change(block)
        coordinates = self.basis.T @ residuals
        residuals -= self.basis @ coordinates
        squares = _dots(residuals, residuals)
        lagged = _dots(residuals[1:], residuals[:-1]) - _dots(residuals[self.gaps], residuals[self.gaps + 1])
        noisy = squares > _NO_NOISE * len(residuals)
        rho = lagged / np.where(noisy, squares, 1)
        rho = np.interp(rho, *self.table) if self.table else rho.clip(-MAX_RHO, MAX_RHO)
        at_ends = residuals[self.ends]
        pull = -rho * (self.shifted.T @ residuals) - rho**2 * (self.basis[self.ends].T @ at_ends)
        energy = (1 + rho**2) * squares - 2 * rho * lagged - rho**2 * _dots(at_ends, at_ends)
        return _Ordinary(noisy, rho, (self.probes[:-1] @ coordinates).T, pull.T, energy, residuals[0].copy())

    def whitened(self, ordinary: _Ordinary) -> tuple[NDArray, NDArray]:
        """Effects and covariances. The whitened fit of the ordinary residuals is the step from one fit to the other."""
        steps, forms = self._solve(ordinary.rho, ordinary.pull)
        moved = steps @ self.probes.T
        effects, unscaled = ordinary.effects + moved[:, :-1], forms[:, :-1, :-1]
        squares, freedom = ordinary.energy - _dots(steps.T, ordinary.pull.T), self.freedom
        if self.table is None:  # take the first whitened volume out again, as in a leave-one-out fit
            weight, miss, reach = 1 - ordinary.rho**2, ordinary.first - moved[:, -1], forms[:, :-1, -1]
            gain = weight / np.maximum(1 - weight * forms[:, -1, -1], _LEAST_UNEXPLAINED)
            effects -= (gain * miss)[:, None] * reach
            unscaled = unscaled + gain[:, None, None] * (reach[:, :, None] * reach[:, None, :])
            squares, freedom = squares - gain * miss**2, freedom - 1
        return effects, unscaled * (squares / freedom)[:, None, None]

    def _solve(self, rho: NDArray, pull: NDArray) -> tuple[NDArray, NDArray]:
        """With M the inverse of B'QB at each node: M pull, and probes M probes'."""
        steps, forms = np.empty(pull.shape), np.empty((len(rho), len(self.probes), len(self.probes)))
        bands, within = np.divmod(np.arctanh(rho) / _BAND, 1)
        weights = chebyshev.chebvander(2 * within - 1, len(_KNOTS) - 1) @ _KNOT_WEIGHTS
        for band in np.unique(bands):
            nodes = np.flatnonzero(bands == band)
            knots = np.tanh(_BAND * (band + (_KNOTS + 1) / 2))[:, None, None]
            inverses = np.linalg.inv(self.identity - knots * self.linear + knots**2 * self.quadratic)
            steps[nodes] = np.einsum("nk,knc->nc", weights[nodes], pull[nodes] @ inverses)
            forms[nodes] = np.tensordot(weights[nodes], self.probes @ inverses @ self.probes.T, 1)
        return steps, (forms + forms.mT) / 2


def _dots(left: NDArray, right: NDArray) -> NDArray:
    return np.einsum("tn,tn->n", left, right)
