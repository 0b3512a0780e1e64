"""Each run's differences between levels, whitened. The response that all levels share does not enter them.

Nodes are the last axis here, so that each step of the small matrices' algebra is one long vector operation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from bids_lhmrpf.model.parallel import in_slices


@dataclass(frozen=True, eq=False)
class Contrasts:
    """``values = design @ theta + standard normal noise``, where theta is the Helmert contrasts of all the levels.

    A run with k levels has k - 1 rows. At a node where it lacks one of those k, its rows are zero.
    """

    values: NDArray  # (rows, nodes)
    design: NDArray  # (rows, levels - 1, nodes)
    run_of_row: NDArray  # (rows,)
    present: NDArray[np.bool_]  # (runs, nodes)

    def scatter(self, factors: NDArray) -> tuple[NDArray, NDArray]:
        """Each run's squared residuals and their degrees of freedom, both (runs, nodes).

        The residuals are about the mean in which each run weighs 1 / ``factors``, (runs, nodes).
        """
        squares, freedom = np.empty(factors.shape), np.empty(factors.shape)
        by_run = (self.run_of_row == np.arange(len(factors))[:, None]).astype(float)

        def measure(part: slice) -> None:
            values, design = self.values[:, part], self.design[..., part].astype(float)
            weighted = design / factors[self.run_of_row, None, part]
            gram = np.einsum("rav,rbv->abv", weighted, design)
            # The ridge is for differences that no run measures, as when the runs share no level.
            size = np.einsum("aav->v", gram)
            np.einsum("aav->av", gram)[:] += np.where(size > 0, 1e-10 * size, 1)
            solver = np.einsum("abv,rbv->rav", _invert(gram), weighted)
            fitted = np.einsum("rav,av->rv", design, np.einsum("rav,rv->av", solver, values))
            squares[:, part] = by_run @ (values - fitted) ** 2
            freedom[:, part] = by_run @ (self.present[self.run_of_row, part] - np.einsum("rav,rav->rv", solver, design))

        in_slices(measure, factors.shape[1], self.design[..., 0].size)
        return squares, np.where(freedom > 1e-4, freedom, 0)


def levels_seen(effects: NDArray) -> NDArray[np.bool_]:
    """(runs, levels): those that each run has anywhere."""
    return np.array([~np.isnan(np.fmax.reduce(run, axis=0)) for run in effects])


def whiten(effects: NDArray, covariances: NDArray, unit: NDArray) -> Contrasts:
    """The covariances must have been checked. ``unit`` (nodes,) is that of theta, about a standard error."""
    runs, nodes, levels = effects.shape
    seen = [np.flatnonzero(row) for row in levels_seen(effects)]
    run_of_row = np.repeat(np.arange(runs), [max(0, len(row) - 1) for row in seen])
    solved = np.zeros((len(run_of_row), levels, nodes), np.float32)
    present = np.zeros((runs, nodes), bool)

    def solve(part: slice) -> None:
        for run in np.unique(run_of_row):
            present[run, part] = there = ~np.isnan(effects[run, part][:, seen[run]]).any(axis=1)
            rows = _whiten_run(effects[run, part], covariances[run, part], seen[run], there)
            rows[:, 1:] *= unit[part]
            solved[run_of_row == run, :, part] = rows

    in_slices(solve, nodes, 2 * levels**2)
    return Contrasts(solved[:, 0], solved[:, 1:], run_of_row, present)


def _whiten_run(effects: NDArray, covariances: NDArray, seen: NDArray, present: NDArray[np.bool_]) -> NDArray:
    """(rows, levels, nodes): the values, then the design."""
    (nodes, levels), rows = effects.shape, len(seen) - 1
    if len(seen) < levels or not present.all():
        effects = np.where(present[:, None], effects[:, seen], 0)
        covariances = np.where(present[:, None, None], covariances[:, seen[:, None], seen], np.eye(len(seen)))
    basis = helmert(len(seen))
    spread = (np.kron(basis, basis) @ covariances.reshape(nodes, -1).T).reshape(rows, rows, nodes)
    solved = np.empty((rows, levels, nodes))
    solved[:, 0], solved[:, 1:] = basis @ effects.T, (basis @ helmert(levels)[:, seen].T)[:, :, None]
    for i in range(rows):  # Cholesky's factorisation and the forward substitution, a column at a time
        inverse_root = 1 / np.sqrt(spread[i, i])
        column = spread[i + 1 :, i] * inverse_root
        solved[i] *= present * inverse_root
        solved[i + 1 :] -= column[:, None] * solved[i]
        spread[i + 1 :, i + 1 :] -= column[:, None] * column
    return solved


def _invert(matrices: NDArray) -> NDArray:
    """Positive definite matrices (n, n, nodes), in place, by Gauss-Jordan sweeps."""
    for k in range(len(matrices)):
        inverse, column = 1 / matrices[k, k], matrices[:, k].copy()
        matrices[:, k], matrices[k, k], column[k] = 0, 1, 0
        matrices[k] *= inverse
        matrices -= column[:, None] * matrices[k]
    return matrices
