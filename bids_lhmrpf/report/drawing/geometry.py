"""Where a set of nodes lies, in voxels, on surfaces or both, and the views that show it best."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.report.drawing.slices import Volume
from bids_lhmrpf.report.drawing.surfaces import surface_views
from bids_lhmrpf.report.drawing.view import OUTSIDE, View
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.hemispheres import SIDES

_PIXELS = 600  # across the picture of a bare graph


class Geometry:
    """Node i lies at ``sites[i]``. Slices show the ``whole_head``, or else little more than the nodes."""

    def __init__(self, space: Space, sites: NDArray, background: Background | None, whole_head: bool = True) -> None:
        numbers = np.arange(len(sites))
        image = space.to_image(numbers, sites, outside=OUTSIDE)
        self.volume = None if image is None else Volume.of(image, background, whole_head)
        self._hemispheres = space.to_surfaces(numbers, sites, outside=OUTSIDE)
        self._placeless = None if self.volume or self._hemispheres else len(sites)

    @cached_property
    def surfaces(self) -> list[View]:
        return [_in_order(self._placeless)] if self._placeless else surface_views(self._hemispheres)

    def views(self, interest: NDArray) -> list[View]:
        """The surfaces, and then the slices that show most of ``interest``, a weight for each node."""
        if self.volume is None:
            return self.surfaces
        chosen = list(self.volume.choose(interest))[: 4 if self.surfaces else None]
        chosen = chosen or list(self.volume.choose(np.ones(len(interest))))[:4]
        ordered = sorted(chosen, key=lambda one: (-one[0], one[1]))
        return [*self.surfaces, *(self.volume.slice(axis, index) for axis, index, _ in ordered)]

    def missing_view(self, views: Sequence[View], interest: NDArray) -> View | None:
        """A slice that shows far more of ``interest`` than any of ``views`` does, if there is one."""
        if self.volume is None:
            return None
        axis, index, total = next(self.volume.choose(interest), (0, 0, 0))
        shown = max(interest[view.seen].sum() for view in views if not view.shaded)
        return self.volume.slice(axis, index) if total > 2 * shown else None

    def place(self, node: int) -> str:
        if self._placeless:
            return f"node {node}"
        if self.volume and (point := self.volume.place(node)) is not None:
            return ", ".join(str(round(value)) for value in point) + " mm"
        return next(
            f"{SIDES[mesh.hemi]} vertex {np.argmax(nodes == node)}"
            for mesh, nodes in self._hemispheres
            if node in nodes
        )


def _in_order(count: int) -> View:
    """A bare graph's nodes have no place, so they are set out like the letters of a page."""
    width = math.ceil(math.sqrt(3 * count))
    nodes = np.pad(np.arange(count, dtype=np.int32), (0, -count % width), constant_values=OUTSIDE).reshape(-1, width)
    zoom = max(1, _PIXELS // width)
    nodes = nodes[::-1].repeat(zoom, axis=0).repeat(zoom, axis=1)
    return View(nodes, 1.0 * (nodes != OUTSIDE), f"nodes in order, {width:,} to a row", "  ")


def most_telling(views: Sequence[View], interest: NDArray, count: int) -> list[View]:
    """The ``count`` views that show most of ``interest``, the best first."""
    return sorted(views, key=lambda view: -(interest[view.seen] + 1e-6).sum())[:count]
