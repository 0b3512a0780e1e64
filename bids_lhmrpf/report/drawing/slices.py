"""Slices through the nodes that are voxels. They follow the data's own planes, so no map is ever resampled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec, obliquity, voxel_sizes
from nibabel.nifti1 import Nifti1Image
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from numpy.typing import NDArray
from scipy import ndimage

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.report.drawing.view import OUTSIDE, View

SIDES = ("PA", "LR", "LR")  # at the left and right of a sagittal, a coronal and an axial slice
_ORDER = (2, 1, 2, 0, 2, 1, 2, 0)  # the planes in which slices are chosen
_MARGIN = 3  # voxels
_APART = 5  # mm between chosen slices
_BEYOND, _MAX_BEYOND = np.array([70, 70, 20]), 50  # mm and voxels of anatomy past the grid: the brain, but no neck
_TISSUE = 40  # of 255
_BACKDROP_PIXELS, _MAX_DETAIL = 380, 8  # across a slice; across a voxel
_NEGLIGIBLE = 0.03  # of the best slice's weight


@dataclass(frozen=True, eq=False)
class Volume:
    """``nodes`` holds the node at each voxel, or ``OUTSIDE``. Its axes run to the right, the front and the top."""

    nodes: NDArray[np.int32]
    affine: NDArray
    background: Background | None

    @classmethod
    def of(cls, image: Nifti1Image, background: Background | None, whole_head: bool) -> "Volume | None":
        """Cropped to the nodes, or to the ``whole_head`` around them. None if the image holds no node."""
        orientation = io_orientation(image.affine)
        nodes = apply_orientation(np.asarray(image.dataobj), orientation)
        affine = image.affine @ inv_ornt_aff(orientation, image.shape)
        if (box := _box(nodes != OUTSIDE)) is None:
            return None
        low, high = np.clip([box[0] - _MARGIN, box[1] + _MARGIN + 1], 0, nodes.shape)
        if whole_head and background and (corners := _tissue_box(background, affine)) is not None:
            beyond = np.minimum(_BEYOND / voxel_sizes(affine), _MAX_BEYOND)
            corners = np.clip(corners, -beyond, np.array(nodes.shape) - 1 + beyond).round().astype(int)
            low, high = np.minimum(low, corners.min(axis=0)), np.maximum(high, corners.max(axis=0) + 1)
        framed = np.full(high - low, OUTSIDE, np.int32)
        framed[tuple(map(slice, box[0] - low, box[1] + 1 - low))] = nodes[tuple(map(slice, box[0], box[1] + 1))]
        return cls(framed, affine @ from_matvec(np.eye(3), low), background)

    @cached_property
    def _voxels(self) -> tuple[NDArray, ...]:
        return np.nonzero(self.nodes != OUTSIDE)

    @cached_property
    def planes(self) -> list[int]:
        """The axes worth slicing across: only the thin one, if the nodes lie in a slab of a few slices."""
        extent = np.ptp(self._voxels, axis=1) + 1
        thinnest = 2 - int(extent[::-1].argmin())
        is_slab = extent[thinnest] == 1 or (extent[thinnest] <= 4 and 4 * extent[thinnest] <= np.median(extent))
        return [thinnest] if is_slab else [0, 1, 2]

    def place(self, node: int) -> NDArray | None:
        """In mm."""
        found = np.flatnonzero(self.nodes[self._voxels] == node)
        return apply_affine(self.affine, [along[found[0]] for along in self._voxels]) if len(found) else None

    def choose(self, weights: NDArray) -> Iterator[tuple[int, int, float]]:
        """Slices that lie apart and together show most of the nodes' ``weights``: the axis, index and sum of each."""
        full = weights[self.nodes[self._voxels]].astype(np.float64)
        left, least = full.copy(), 0.0
        free = [np.ones(length, bool) for length in self.nodes.shape]
        for axis in _ORDER if len(self.planes) > 1 else self.planes * 4:
            places, length = self._voxels[axis], self.nodes.shape[axis]
            sums = np.bincount(places, full, length)
            scores = np.bincount(places, left, length) * (free[axis] & (sums > least))
            if not scores.any():
                continue
            best = np.flatnonzero(scores >= 0.999 * scores.max())
            index = int(best[len(best) // 2])
            yield axis, index, sums[index]
            gap = min(round(_APART / voxel_sizes(self.affine)[axis]), np.ptp(places) // 4)
            free[axis][max(0, index - gap) : index + gap + 1] = False
            left[np.abs(places - index) <= 2 * gap] *= 0.15  # so that the next slices favour other clusters
            least = max(least, _NEGLIGIBLE * sums[index])

    def cover(self, weights: NDArray, kinds: NDArray, count: int) -> list[tuple[int, int]]:
        """The axis and index of slices that show some of every kind of node, since more of one kind is worth less."""
        nodes = self.nodes[self._voxels]
        left, kinds, chosen = weights[nodes].astype(np.float64), kinds[nodes].astype(np.intp), []
        seen = np.zeros(kinds.max() + 1)
        for _ in range(count):
            gains = {}
            for axis in self.planes:
                cells = self._voxels[axis] * len(seen) + kinds
                sums = np.bincount(cells, left, self.nodes.shape[axis] * len(seen)).reshape(-1, len(seen))
                gains[axis] = (np.sqrt(seen + sums) - np.sqrt(seen)).sum(axis=1)
            axis = max(reversed(gains), key=lambda one: gains[one].max())
            if not gains[axis].max():
                break
            chosen.append((axis, index := int(gains[axis].argmax())))
            distance = np.abs(self._voxels[axis] - index)
            seen += np.bincount(kinds, left * (distance == 0), len(seen))
            left[distance <= _APART / voxel_sizes(self.affine)[axis]] = 0
        return sorted(chosen, key=lambda one: (-one[0], one[1]))

    def slice(self, axis: int, index: int) -> View:
        across, up = _others(axis)
        centre = np.where(np.arange(3) == axis, index, (np.array(self.nodes.shape) - 1) / 2)
        relation = "≈" if obliquity(self.affine).max() > 0.01 else "="
        sizes = voxel_sizes(self.affine)
        return View(
            np.moveaxis(self.nodes, axis, 0)[index].T,
            self._anatomy(axis, index).T,
            f"{'xyz'[axis]} {relation} {round(apply_affine(self.affine, centre)[axis])} mm",
            SIDES[axis],
            float(sizes[up] / sizes[across]),
            axis,
        )

    def _anatomy(self, axis: int, index: int) -> NDArray:
        if self.background is None:
            return 0.35 * (self.nodes.take(index, axis) != OUTSIDE)
        lengths = [self.nodes.shape[other] for other in _others(axis)]
        detail = min(_MAX_DETAIL, math.ceil(_BACKDROP_PIXELS / max(lengths)))
        step, start, shape = np.full(3, 1 / detail), np.full(3, 0.5 / detail - 0.5), np.array(self.nodes.shape) * detail
        start[axis], shape[axis] = index, 1
        matrix = np.linalg.solve(self.background.affine, self.affine @ from_matvec(np.diag(step), start))
        values = ndimage.affine_transform(
            self.background.values, matrix, output_shape=tuple(shape), output=np.float32, order=1, mode="grid-constant"
        )
        return values.squeeze(axis) / 255


def _tissue_box(background: Background, affine: NDArray) -> NDArray | None:
    """Two corners of a box round the head, in the voxels of ``affine``."""
    step = math.ceil(math.cbrt(background.values.size / 200_000))
    voxels = step * np.argwhere(background.values[::step, ::step, ::step] > _TISSUE)
    if not len(voxels):
        return None
    points = apply_affine(np.linalg.solve(affine, background.affine), voxels)
    margin = (step - 1) * voxel_sizes(background.affine).max() / voxel_sizes(affine)
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _others(axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != axis)


def _box(mask: NDArray[np.bool_]) -> tuple[NDArray, NDArray] | None:
    """The first and the last true voxel along each axis."""
    if not mask.any():
        return None
    first, last = np.transpose([np.flatnonzero(mask.any(axis=_others(axis)))[[0, -1]] for axis in range(3)])
    return first, last
