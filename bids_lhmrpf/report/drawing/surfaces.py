"""Lit pictures of the hemispheres: each from both sides, and the two together from above and below."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bids_lhmrpf.report.drawing.raster import Hits, rasterise
from bids_lhmrpf.report.drawing.view import OUTSIDE, View
from bids_lhmrpf.spaces.surface.hemispheres import SIDES
from bids_lhmrpf.spaces.surface.mesh import Mesh

_PIXELS, _FLAT_PIXELS, _BORDER = 380, 240, 14
_FLAT = 0.2  # a sheet's thickness over its width
_SULCUS, _NOT_FITTED = 0.86, 0.6  # brightness


class _Shape(NamedTuple):
    points: NDArray
    faces: NDArray
    normals: NDArray
    tone: NDArray
    nodes: NDArray


def surface_views(hemispheres: Sequence[tuple[Mesh, NDArray]]) -> list[View]:
    """``hemispheres``, the left first, come with the node at each vertex. Those with no node are left out."""
    shapes = {mesh.hemi: _shape(mesh, nodes) for mesh, nodes in hemispheres if (nodes != OUTSIDE).any()}
    if not shapes:
        return []
    both = _side_by_side(list(shapes.values()))
    spans = np.ptp(next(iter(shapes.values())).points, axis=0)
    if spans[2] < _FLAT * spans[:2].min():
        caption = " and ".join(SIDES[hemi] for hemi in shapes)
        return [replace(_opposite_views(both, (0, 1, 2), _FLAT_PIXELS)[0], caption=caption, sides="LR")]
    sides = {}
    for hemi, shape in shapes.items():
        from_right, from_left = _opposite_views(shape, (1, 2, 0), _PIXELS)
        pair = replace(_mirrored(from_left), sides="AP"), replace(from_right, sides="PA")
        sides[SIDES[hemi]] = pair if hemi == "L" else pair[::-1]
    above, below = _opposite_views(both, (0, 1, 2), _PIXELS)
    return [
        *(replace(outer, caption=f"{side} lateral") for side, (outer, _) in sides.items()),
        replace(above, caption="dorsal", sides="LR"),
        *(replace(inner, caption=f"{side} medial") for side, (_, inner) in sides.items()),
        replace(_mirrored(below), caption="ventral", sides="RL"),
    ]


def _shape(mesh: Mesh, nodes: NDArray) -> _Shape:
    """Inflated where that is known, and then darker where the folded surface is concave."""
    count = len(mesh.faces)
    touches = sparse.csc_array(
        (np.ones(3 * count, np.float32), mesh.faces.ravel(), 3 * np.arange(count + 1)), shape=(len(mesh), count)
    )
    tone = np.where(nodes == OUTSIDE, _NOT_FITTED, 1.0)
    if mesh.inflated is None:
        return _Shape(mesh.coordinates, mesh.faces, _normals(mesh.coordinates, mesh.faces, touches), tone, nodes)
    valence = np.maximum(touches.sum(axis=1), 1)
    around = touches @ (touches.T @ mesh.coordinates) / (3 * valence[:, None])
    hollow = ((around - mesh.coordinates) * _normals(mesh.coordinates, mesh.faces, touches)).sum(axis=1)
    for _ in range(1 + len(mesh) // 15_000):
        hollow = touches @ (touches.T @ hollow) / (3 * valence)
    tone *= np.interp(hollow / (hollow.std() or 1), (-0.3, 0.3), (1, _SULCUS))
    return _Shape(mesh.inflated, mesh.faces, _normals(mesh.inflated, mesh.faces, touches), tone, nodes)


def _normals(points: NDArray, faces: NDArray, touches: sparse.csc_array) -> NDArray:
    """Of unit length, and outward whichever way the triangles wind."""
    a, b, c = points.take(faces.T, axis=0)
    normals = touches @ np.cross(b - a, c - a)
    normals *= np.sign((normals * (points - points.mean(axis=0))).sum()) or 1
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)


def _side_by_side(shapes: list[_Shape]) -> _Shape:
    """Inflated hemispheres are each centred on the origin, so the right one is moved clear of the left."""
    if len(shapes) == 1:
        return shapes[0]
    left, right = shapes
    shift = left.points[:, 0].max() - right.points[:, 0].min() + 0.06 * np.ptp(left.points[:, 0])
    right = right._replace(points=right.points + np.array([shift, 0, 0]), faces=right.faces + len(left.points))
    return _Shape(*map(np.concatenate, zip(left, right, strict=True)))


def _opposite_views(shape: _Shape, axes: tuple[int, int, int], pixels: int) -> list[View]:
    """From the far end of the last axis, and from its near end but not yet mirrored. The others run across and up."""
    points = shape.points[:, axes] - shape.points[:, axes].min(axis=0)
    points = points * (pixels / max(points[:, :2].max(), 1e-6)) + _BORDER
    columns, rows = (points[:, :2].max(axis=0) + _BORDER + 1).astype(int)
    light = shape.tone * (0.58 + 0.42 * np.abs(shape.normals[:, axes[2]]))
    return [_view(shape, hits, light) for hits in rasterise(points, shape.faces, (rows, columns))]


def _view(shape: _Shape, hits: Hits, light: NDArray) -> View:
    corners = shape.faces.take(hits.faces, axis=0)
    nearest = np.take_along_axis(corners, hits.weights.argmax(axis=2)[..., None], axis=2)[..., 0]
    nodes = np.where(hits.faces < 0, OUTSIDE, shape.nodes[nearest]).astype(np.int32)
    return View(nodes, np.einsum("rck,rck->rc", light[corners], hits.weights), "", "")


def _mirrored(view: View) -> View:
    return replace(view, nodes=view.nodes[:, ::-1], backdrop=view.backdrop[:, ::-1])
