"""Parallel projection of triangles onto pixels, with a depth buffer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_BATCH = 2**19  # pixels tested at once
_ON_EDGE = -1e-4


class Hits(NamedTuple):
    """What lies behind each pixel: a triangle, or -1, and the weights of its three corners."""

    faces: NDArray[np.intp]
    weights: NDArray[np.float32]


def rasterise(points: NDArray, faces: NDArray, shape: tuple[int, int]) -> tuple[Hits, Hits]:
    """The triangles of greatest and of least depth. ``points`` are (column, row, depth), and lie within ``shape``."""
    columns, rows, depths = (np.ascontiguousarray(values, np.float32)[faces.T] for values in points.T)
    left, bottom = (np.ceil(values.min(axis=0)).astype(np.intp) for values in (columns, rows))
    widths = np.floor(columns.max(axis=0)).astype(np.intp) - left + 1
    areas = _cross(columns[1:] - columns[0], rows[1:] - rows[0])
    counts = widths * (np.floor(rows.max(axis=0)).astype(np.intp) - bottom + 1) * (np.abs(areas) > 1e-6)

    size = shape[0] * shape[1]
    buffers = [(np.full(size, -np.inf, np.float32), np.full(size, -1), np.zeros((size, 3), np.float32)) for _ in "ab"]
    cuts = np.searchsorted(np.cumsum(counts), np.arange(_BATCH, counts.sum(), _BATCH))
    for batch in np.split(np.arange(len(faces)), cuts):
        face = np.repeat(batch, counts[batch])
        within = np.arange(len(face)) - np.repeat(np.cumsum(counts[batch]) - counts[batch], counts[batch])
        row, column = np.divmod(within, widths[face])
        row, column = row + bottom[face], column + left[face]
        x, y = columns.take(face, 1) - column.astype(np.float32), rows.take(face, 1) - row.astype(np.float32)
        weights = np.array([_cross((x[a], x[b]), (y[a], y[b])) for a, b in ((1, 2), (2, 0), (0, 1))]) / areas[face]
        inside = np.flatnonzero(weights.min(axis=0) >= _ON_EDGE)
        face, weights, pixel = face[inside], weights.take(inside, 1), (row * shape[1] + column)[inside]
        depth = (weights * depths.take(face, 1)).sum(axis=0)
        for signed, (best, seen, shares) in zip((depth, -depth), buffers, strict=True):
            np.maximum.at(best, pixel, signed)
            won = np.flatnonzero(signed == best[pixel])
            seen[pixel[won]], shares[pixel[won]] = face[won], weights.take(won, 1).T
    front, back = (Hits(seen.reshape(shape), shares.reshape(*shape, 3)) for _, seen, shares in buffers)
    return front, back


def _cross(x: NDArray | tuple, y: NDArray | tuple) -> NDArray:
    return x[0] * y[1] - x[1] * y[0]
