"""The maps that average over participants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.group.result import GroupMaps
from bids_lhmrpf.analysis.result import MODEL, Result
from bids_lhmrpf.report.drawing.figures import Canvas, Figure
from bids_lhmrpf.report.drawing.layers import Layer, above
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections.findings import PairCell, pair_table
from bids_lhmrpf.report.sections.maps import METHOD_TITLES, cardinality_layer, pair_titles, uniqueness_layers
from bids_lhmrpf.report.sections.viewer import viewer_data

COMMON = 0.25  # the least prevalence and mean uniqueness that is drawn
_PAIRS_DRAWN = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Averages:
    """``pairs`` count the nodes at which most participants tell a pair apart, and ``shared`` those for any pair."""

    name: str
    canvas: Canvas
    shared: int
    pairs: dict[tuple[int, int], PairCell]
    overview: Figure
    prevalence: list[Figure]
    cardinality: Figure
    uniqueness: list[Figure]
    covered: Figure
    viewer: dict[str, Any]


def build_averages(page: Page, name: str, analysis: Result, maps: GroupMaps) -> Averages:
    parts = list(analysis.space.divide(maps.sites).values())
    order = np.searchsorted(maps.sites, np.concatenate(parts))
    prevalence, covered = maps.prevalence[MODEL][order], maps.covered[order]
    highest = prevalence.max(axis=1)
    canvas = Canvas(name, analysis, parts, highest * (highest > COMMON), page.min_cluster)

    overview = above(COMMON, "prevalence", "Prevalence", "the most prevalent pair", highest)
    pairs = _prevalence_layers(MODEL, prevalence, analysis.levels)
    cardinality = cardinality_layer(maps.cardinality[order], len(analysis.levels), highest > COMMON)
    uniqueness = list(uniqueness_layers(maps.uniqueness[order], analysis.levels, COMMON))
    coverage = above(0, "covered", "Coverage", "participants", covered, high=int(covered.max()))
    compared = [
        layer
        for method, values in maps.prevalence.items()
        if method != MODEL
        for layer in _prevalence_layers(method, values[order], analysis.levels)
    ]
    widest = np.sort(np.argsort(-(prevalence > COMMON).sum(axis=0), kind="stable")[:_PAIRS_DRAWN])
    layers = [overview, cardinality, coverage, *uniqueness, *pairs, *compared]
    return Averages(
        name=name,
        canvas=canvas,
        shared=int((highest > 0.5).sum()),
        pairs=pair_table((prevalence > 0.5).sum(axis=0), analysis.levels),
        overview=canvas.draw(overview),
        prevalence=[canvas.draw(pairs[index], 3) for index in widest],
        cardinality=canvas.draw(cardinality, 4),
        uniqueness=[canvas.draw(layer, 3) for layer in uniqueness],
        covered=canvas.draw(coverage, 4, hide_small=False),
        viewer=viewer_data(canvas, layers, page.arrays, page.room(canvas), analysis.levels),
    )


def _prevalence_layers(method: str, values: NDArray, levels: tuple[str, ...]) -> list[Layer]:
    key, group = ("pair", "Prevalence") if method == MODEL else (method, f"Prevalence, {METHOD_TITLES[method]}")
    titles = pair_titles(levels)
    return [above(COMMON, f"{key}-{index}", group, title, values[:, index]) for index, title in enumerate(titles)]
