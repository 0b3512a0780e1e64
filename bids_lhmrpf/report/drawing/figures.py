"""Layers drawn on views. A page holds each view's anatomy once, and a small see-through image for each map on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.clusters import Clusters
from bids_lhmrpf.report.drawing.geometry import Geometry
from bids_lhmrpf.report.drawing.images import coded_image, grey_image
from bids_lhmrpf.report.drawing.layers import Categories, Layer
from bids_lhmrpf.report.drawing.view import View
from bids_lhmrpf.spaces.sites import Sites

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
    """Draws maps of the nodes of ``parts``, on views chosen for ``interest``. ``name`` is unique in the page."""

    def __init__(
        self, name: str, analysis: Result, parts: Sequence[Sites], interest: NDArray, min_cluster: float
    ) -> None:
        self.name = name
        self.geometry = Geometry(analysis.space, np.concatenate(parts), analysis.background)
        self.clusters = Clusters(analysis.space, parts, min_cluster)
        self._interest = self._balanced(interest * self.clusters.without_small(interest > 0))
        self.views = self.geometry.views(self._interest)
        self.backdrops: dict[str, str] = {}  # an image for each class
        self.size = 0  # of all images so far, in characters
        self._classes: dict[View, str] = {}
        for view in self.views:
            self._add(view)

    def backdrop_of(self, view: View) -> str:
        return self._classes[view]

    def best_views(self, count: int, interest: NDArray | None = None) -> list[View]:
        """Those that show most of ``interest``, or of the canvas's own. Each favours what the earlier ones missed."""
        weights, part_of = (self._interest if interest is None else interest) + 1e-6, self.clusters.part_of
        if interest is not None:
            self._add_missing_views(interest, count)
        left = list(self._classes)
        for _ in range(min(count, len(self.views))):
            seen = left.pop(int(np.argmax([weights[view.seen].sum() for view in left]))).seen
            shares = np.bincount(part_of[seen], weights[seen], part_of[-1] + 1) / (weights[seen].sum() or 1)
            weights *= (1 - 0.85 * shares)[part_of]
            weights[seen] *= 0.3
        return [view for view in self._classes if view not in left]

    def draw(self, layer: Layer, views: Sequence[View] | int | None = None, hide_small: bool = True) -> Figure:
        """On the given views, or on that many of those that show this map best, or on all."""
        drawn = self.clusters.without_small(layer.shown) if hide_small else layer.shown
        if isinstance(views, int):
            views = self.best_views(views, drawn)
        colours = (*layer.colours, _CLEAR)
        codes = np.where(drawn, layer.codes, 0 if isinstance(layer, Categories) else len(colours) - 1)
        panels = [
            Panel(view, self._classes[view], coded_image(view.pick(codes, len(colours) - 1)[::-1], colours))
            for view in views or self.views
        ]
        self.size += sum(len(panel.overlay) for panel in panels)
        return Figure(layer, panels, int(layer.shown.sum()), int(layer.shown.sum() - drawn.sum()))

    def _add_missing_views(self, interest: NDArray, count: int) -> None:
        """For the map as a whole, and for its largest parts that no view shows yet."""
        part_of = self.clusters.part_of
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
        totals = np.bincount(self.clusters.part_of, interest)
        return interest / np.sqrt(np.maximum(totals / (totals.max() or 1), 1e-3))[self.clusters.part_of]
