"""Layers drawn on views. A page holds each view's anatomy once, and a small see-through image for each map on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.patches import Patches
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import SIZE_COLUMNS
from bids_lhmrpf.report.drawing.geometry import Geometry
from bids_lhmrpf.report.drawing.images import coded_image, grey_image
from bids_lhmrpf.report.drawing.layers import Categories, Layer
from bids_lhmrpf.report.drawing.view import View
from bids_lhmrpf.spaces.space import VOLUME_UNIT

_CLEAR = "#00000000"
ANATOMY_WHITE = 0.66  # leaves room for the maps' lightest colours to stand out


@dataclass(frozen=True, eq=False)
class Panel:
    """``backdrop`` is the name of a class in the page's style sheet."""

    view: View
    backdrop: str
    overlay: str


@dataclass(frozen=True, eq=False)
class Figure:
    """``count`` nodes meet the layer's rule, and ``hidden`` of those lie in clusters too small to draw."""

    layer: Layer
    panels: list[Panel]
    count: int
    hidden: int

    @property
    def rows(self) -> list[list[Panel]]:
        """Up to four panels share a row. More are divided into outer and inner surfaces, axial and other slices."""
        if len(self.panels) <= 4:
            return [self.panels]
        lit, slices = ([one for one in self.panels if one.view.shaded == kind] for kind in (True, False))
        axial = sum(one.view.axis == 2 for one in slices) if len(slices) > 4 else 0
        return list(filter(None, [lit[: len(lit) // 2], lit[len(lit) // 2 :], slices[:axial], slices[axial:]]))


class Canvas:
    """Draws maps of the nodes of ``patches``, on views chosen for ``interest``. ``name`` is unique in the page.

    ``min_cluster`` is a volume. On a surface, the limit is the area of one face of a cube of that volume.
    """

    def __init__(self, name: str, analysis: Result, patches: Patches, interest: NDArray, min_cluster: float) -> None:
        self.name, self.patches = name, patches
        self.geometry = Geometry(analysis.space, patches.sites, analysis.background)
        self.limits = {unit: min_cluster if unit == VOLUME_UNIT else min_cluster ** (2 / 3) for unit in patches.units}
        self._interest = self._balanced(interest * self.without_small(interest > 0))
        self.views = self.geometry.views(self._interest)
        self.backdrops: dict[str, str] = {}  # an image for each class
        self.size = 0  # of all images so far, in characters
        self._classes: dict[View, str] = {}
        for view in self.views:
            self._add(view)

    @property
    def noun(self) -> str:
        """What the nodes are called."""
        return SIZE_COLUMNS[self.patches.units[0]][0] if len(self.limits) == 1 else "grayordinates"

    def is_large(self, sizes: NDArray, parts: NDArray) -> NDArray[np.bool_]:
        """Whether clusters of these sizes, in these parts, are drawn."""
        return sizes >= np.array([self.limits[unit] * (1 - 1e-6) for unit in self.patches.units])[parts]

    def without_small(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        if not mask.any():
            return mask
        labels, large = self.patches.label(mask), mask.copy()
        large[mask] = self.is_large(np.bincount(labels, self.patches.sizes[mask])[labels], self.patches.part_of[mask])
        return large

    def backdrop_of(self, view: View) -> str:
        return self._classes[view]

    def best_views(self, count: int, interest: NDArray | None = None) -> list[View]:
        """Those that show most of ``interest``, or of the canvas's own. Each favours what the earlier ones missed."""
        weights, part_of = (self._interest if interest is None else interest) + 1e-6, self.patches.part_of
        if interest is not None:
            self._add_missing_views(interest, count)
        left = list(self._classes)
        for _ in range(min(count, len(self.views))):
            seen = left.pop(int(np.argmax([weights[view.seen].sum() for view in left]))).seen
            shares = np.bincount(part_of[seen], weights[seen], part_of[-1] + 1) / (weights[seen].sum() or 1)
            weights *= (1 - 0.85 * shares)[part_of]
            weights[seen] *= 0.3
        return [view for view in self._classes if view not in left]

    def leading_views(self, kinds: NDArray) -> list[View]:
        """One row, so that the checks stay on the first screen, with some of each of the nodes' ``kinds`` in sight."""
        volume = self.geometry.volume
        if self.geometry.surfaces or volume is None:
            return self.best_views(6)
        views = [volume.slice(*one) for one in volume.cover(self._interest, kinds, 5)]
        if len(views) < min(3, len(self.views)):
            return self.best_views(4)
        known = {view.caption: view for view in self._classes}
        for view in views:
            if known.setdefault(view.caption, view) is view:
                self._add(view)
        return [known[view.caption] for view in views]

    def draw(self, layer: Layer, views: Sequence[View] | int | None = None, hide_small: bool = True) -> Figure:
        """On the given views, or on that many of those that show this map best, or on all."""
        drawn = self.without_small(layer.shown) if hide_small else layer.shown
        if not layer.shown.any() and not isinstance(layer, Categories):
            return Figure(layer, [], 0, 0)
        if isinstance(views, int):
            views = self.best_views(views, drawn)
        colours, beneath = (*layer.colours, _CLEAR), layer.beneath if isinstance(layer, Categories) else None
        coloured = drawn if beneath is None else drawn | self.without_small(beneath)
        codes = np.where(coloured, layer.codes, 0 if isinstance(layer, Categories) else len(colours) - 1)
        panels = [
            Panel(view, self._classes[view], coded_image(view.pick(codes, len(colours) - 1)[::-1], colours))
            for view in views or self.views
        ]
        self.size += sum(len(panel.overlay) for panel in panels)
        return Figure(layer, panels, int(layer.shown.sum()), int(layer.shown.sum() - drawn.sum()))

    def _add_missing_views(self, interest: NDArray, count: int) -> None:
        """For the map as a whole, and for its largest parts that no view shows yet."""
        part_of = self.patches.part_of
        totals = np.bincount(part_of, interest)
        for view in self._classes:
            totals[part_of[view.seen[interest[view.seen] > 0]]] = 0
        unseen = [part for part in np.argsort(-totals, kind="stable")[: count - 1] if totals[part]]
        for wanted in (interest, *(interest * (part_of == part) for part in unseen)):
            if missing := self.geometry.missing_view(list(self._classes), wanted):
                self._add(missing)

    def _add(self, view: View) -> None:
        name = self._classes[view] = f"{self.name}-view-{len(self._classes)}"
        self.backdrops[name] = grey_image(view.backdrop[::-1] * (1 if view.shaded else ANATOMY_WHITE))
        self.size += len(self.backdrops[name])

    def _balanced(self, interest: NDArray) -> NDArray:
        """A part with few findings still gets a slice."""
        totals = np.bincount(self.patches.part_of, interest)
        return interest / np.sqrt(np.maximum(totals / (totals.max() or 1), 1e-3))[self.patches.part_of]
