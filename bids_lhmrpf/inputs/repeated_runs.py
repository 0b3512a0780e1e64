"""Telling by their noise that two runs are one acquisition, though one was rescaled, filtered or cut at one end."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_NODES, _VOLUMES = 64, 48
_SHARED = 3  # components that are removed: a response that the design misses can be the same in two true runs
_SAME_RUN = 0.5  # a correlation; that of two true runs is near 0
_FEWEST_SERIES = 6  # independent ones, below which a correlation could be chance


def noise_mark(series: NDArray, kept: NDArray[np.bool_], basis: NDArray) -> NDArray[np.float64]:
    """The noise of a few nodes at the run's start and at its end, (2, values), each of length 1 or else 0.

    ``basis`` spans the design over the ``kept`` volumes.
    """
    sample = series[:, np.linspace(0, series.shape[1] - 1, min(_NODES, series.shape[1])).astype(int)][kept].astype(
        float
    )
    sample[:, ~np.isfinite(sample).all(axis=0)] = 0
    noise = sample - basis @ (basis.T @ sample)
    spread = noise.std(axis=0)
    noise = np.divide(noise, spread, out=np.zeros_like(noise), where=spread > 1e-6 * np.abs(sample.mean(axis=0)))
    left, sizes, right = np.linalg.svd(noise, full_matrices=False)
    padded = np.zeros((len(kept) + 1, noise.shape[1]))
    if np.count_nonzero(sizes[_SHARED:] > 1e-3 * sizes[0]) >= _FEWEST_SERIES:
        padded[1:][kept] = (left[:, _SHARED:] * sizes[_SHARED:]) @ right[_SHARED:]
    steps, marks = np.diff(padded, axis=0), np.zeros((2, _VOLUMES, noise.shape[1]))
    marks[0, : len(steps)], marks[1, : len(steps)] = steps[:_VOLUMES], steps[::-1][:_VOLUMES]
    flat = marks.reshape(2, -1)
    return flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-12)


def repeated_runs(marks: Sequence[NDArray]) -> list[tuple[int, int]]:
    """For each run that repeats an earlier one, the positions of both."""
    ends = np.stack(marks, axis=1)
    alike = np.triu((ends @ ends.transpose(0, 2, 1)).max(axis=0) > _SAME_RUN, 1)
    return [(int(column.argmax()), second) for second, column in enumerate(alike.T) if column.any()]
