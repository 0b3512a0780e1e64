"""Flat pictures of a region: slices through a volume, or hemispheres from both sides."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import NDArray
from scipy import ndimage, spatial

from bids_lhmrpf.derivatives.records import Background
from bids_lhmrpf.spaces.mesh import Mesh
from bids_lhmrpf.spaces.space import Sites, Space

_VIEWS, _MARGIN, _DETAIL = 3, 4, 3  # at most; voxels round the region; pixels of anatomy across one voxel
_SURFACE_PIXELS = 220
_OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class View:
    """``nodes`` holds the node seen at each pixel, or -1. ``backdrop``, from 0 to 1, covers the same area.

    Rows run upward. ``sides`` are the letters for the picture's left and right, and ``aspect`` a pixel's height over
    its width.
    """

    nodes: NDArray[np.intp]
    backdrop: NDArray
    caption: str
    sides: str
    aspect: float = 1.0

    @property
    def height(self) -> float:
        """As a share of the width."""
        return float(np.clip(self.aspect * self.nodes.shape[0] / self.nodes.shape[1], 0.3, 1.6))

    def draw(self, axes: Axes, values: NDArray, **style: Any) -> AxesImage:
        rows, columns = self.nodes.shape
        frame: dict[str, Any] = {"origin": "lower", "extent": (0, columns, 0, rows), "aspect": self.aspect}
        axes.imshow(self.backdrop, cmap="gray", vmin=0, vmax=1.5, **frame)
        shown = np.where(self.nodes == _OUTSIDE, np.nan, values[self.nodes])
        for place, letter in zip((0.04, 0.96), self.sides, strict=True):
            axes.text(place, 0.02, letter, color="white", size=8, ha="center", va="bottom", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return axes.imshow(shown, interpolation="nearest", **frame, **style)


def best_views(space: Space, sites: Sites, interest: NDArray, background: Background | None) -> list[View]:
    """A few views, led by the one that shows most of ``interest``, a weight for each node."""
    numbers, weight = np.arange(len(sites)), np.append(interest + 1e-3, 0)  # the last is that of _OUTSIDE
    views = [
        view
        for mesh, nodes in space.to_surfaces(numbers, sites, outside=_OUTSIDE)
        if (nodes != _OUTSIDE).any()
        for view in _surface_views(mesh, nodes.astype(np.intp))
    ]
    if (image := space.to_image(numbers, sites, outside=_OUTSIDE)) is not None:
        views += _slices(nib.as_closest_canonical(image), weight, background)
    return sorted(views, key=lambda view: -weight[np.unique(view.nodes)].sum())[:_VIEWS]


def _slices(image: nib.Nifti1Image, weight: NDArray, background: Background | None) -> Iterator[View]:
    """Axial, unless the region is a slab in another plane."""
    nodes = np.asarray(image.dataobj).astype(np.intp)
    voxels = np.argwhere(nodes != _OUTSIDE)
    if not len(voxels):
        return
    extent = np.ptp(voxels, axis=0) + 1
    axis = int(extent.argmin()) if 4 * extent.min() < min(np.median(extent), extent[2]) else 2
    across, up = (other for other in range(3) if other != axis)
    low, high = np.maximum(voxels.min(axis=0) - _MARGIN, 0), np.minimum(voxels.max(axis=0) + _MARGIN + 1, nodes.shape)
    totals, sizes = weight[nodes].sum(axis=(across, up)), nib.affines.voxel_sizes(image.affine)
    for _ in range(_VIEWS):
        if not totals.any():
            break
        index = int(totals.argmax())
        totals[np.abs(np.arange(len(totals)) - index) <= extent[axis] // 8] = 0  # keep the slices apart
        low[axis], high[axis] = index, index + 1
        place = nib.affines.apply_affine(image.affine, (low + high - 1) / 2)[axis]
        yield View(
            nodes[tuple(map(slice, low, high))].squeeze(axis).T,
            _anatomy(background, image.affine, low, high, axis).T,
            f"{'xyz'[axis]} = {round(place)} mm",
            "PA" if axis == 0 else "LR",
            sizes[up] / sizes[across],
        )


def _anatomy(background: Background | None, affine: NDArray, low: NDArray, high: NDArray, axis: int) -> NDArray:
    if background is None:
        return np.zeros((1, 1))
    details = [1 if other == axis else _DETAIL for other in range(3)]
    centres = [(np.arange(a * n, b * n) + 0.5) / n - 0.5 for a, b, n in zip(low, high, details, strict=True)]
    voxels = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).squeeze(axis)
    within = nib.affines.apply_affine(np.linalg.solve(background.affine, affine), voxels)
    return ndimage.map_coordinates(background.values, np.moveaxis(within, -1, 0), order=1, mode="grid-constant") / 255


def _surface_views(mesh: Mesh, nodes: NDArray) -> Iterator[View]:
    x, y, z = (mesh.coordinates if mesh.inflated is None else mesh.inflated).T
    name, outward = ("left", -1) if mesh.hemi == "L" else ("right", 1)
    if np.ptp(z) < 0.2 * min(np.ptp(x), np.ptp(y)):  # a flattened sheet
        yield _project(np.column_stack([x, y]), z, nodes, name, "LR")
        return
    for face, side in (("lateral", outward), ("medial", -outward)):
        yield _project(np.column_stack([side * y, z]), side * x, nodes, f"{name} {face}", "AP"[::-side])


def _project(plane: NDArray, depth: NDArray, nodes: NDArray, caption: str, sides: str) -> View:
    """Each pixel shows, of the vertices that lie behind it, the one nearest the viewer."""
    span = np.maximum(np.ptp(plane, axis=0), 1e-6)
    pixel = span.max() / _SURFACE_PIXELS
    reach = max(pixel, 2 * np.sqrt(span.prod() / len(plane)))
    ticks = (np.arange(values.min() - reach, values.max() + reach, pixel) for values in plane.T)
    offsets, near = spatial.KDTree(plane).query(np.stack(np.meshgrid(*ticks), axis=-1), 24, distance_upper_bound=reach)
    heights = np.append(depth, -np.inf)[near] - 3 * offsets  # within one layer, the vertex nearest the pixel
    seen = np.take_along_axis(near, heights.argmax(axis=-1)[..., None], axis=-1)[..., 0]
    return View(np.append(nodes, _OUTSIDE)[seen], 0.6 * (seen < len(plane)), caption, sides)
