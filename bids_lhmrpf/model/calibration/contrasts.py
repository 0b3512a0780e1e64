"""Each run's differences between levels, whitened. The response that all levels share does not enter them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert


@dataclass(frozen=True, eq=False)
class Contrasts:
    """``values = design @ theta + standard normal noise``, where theta is the Helmert contrasts of all the levels.

    A run with k levels has k - 1 rows. At a node where it lacks one of those k, both arrays are zero.
    """

    values: NDArray  # (nodes, rows)
    design: NDArray  # (nodes, rows, levels - 1)
    present: NDArray[np.bool_]  # (nodes,)


def levels_seen(effects: NDArray) -> NDArray:
    """The levels that one run, (nodes, levels), has anywhere."""
    return np.flatnonzero(np.isfinite(effects).any(axis=0))


def whiten(effects: NDArray, covariances: NDArray, seen: NDArray) -> Contrasts:
    """Some nodes of one run that has the levels ``seen``: effects (nodes, levels) and their checked covariances."""
    effects, covariances = np.asarray(effects, float), np.asarray(covariances, float)
    (nodes, levels), rows = effects.shape, len(seen) - 1
    present = np.isfinite(effects[:, seen]).all(axis=1)
    if rows < 1:
        return Contrasts(np.zeros((nodes, 0)), np.zeros((nodes, 0, levels - 1)), np.zeros(nodes, bool))
    if len(seen) < levels or not present.all():
        effects = np.where(present[:, None], effects[:, seen], 0)
        covariances = np.where(present[:, None, None], covariances[:, seen[:, None], seen], np.eye(len(seen)))

    # Nodes go last, so that each step of the substitution is one long vector operation.
    basis = helmert(len(seen))
    spread = (covariances.reshape(nodes, -1) @ np.kron(basis, basis).T).reshape(nodes, rows, rows)
    root = np.linalg.cholesky(spread).transpose(1, 2, 0)
    solved = np.empty((rows, levels, nodes))
    solved[:, 0], solved[:, 1:] = basis @ effects.T, (basis @ helmert(levels)[:, seen].T)[:, :, None]
    for i in range(rows):
        for j in range(i):
            solved[i] -= root[i, j] * solved[j]
        solved[i] *= present / root[i, i]
    return Contrasts(solved[:, 0].T.copy(), solved[:, 1:].transpose(2, 0, 1), present)
