"""The maps that average over participants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.group.result import GroupMaps
from bids_lhmrpf.analysis.patches import Patches
from bids_lhmrpf.analysis.result import MODEL, Result
from bids_lhmrpf.report.drawing.figures import Canvas, Figure
from bids_lhmrpf.report.drawing.layers import SIGNED, Layer, above, within
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections.findings import PairCell, pair_table
from bids_lhmrpf.report.sections.maps import METHOD_TITLES, cardinality_layer, pair_titles, uniqueness_layers
from bids_lhmrpf.report.sections.viewer import viewer_data

COMMON = 0.25  # the least prevalence and mean uniqueness that is drawn
_PAIRS_DRAWN = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Averages:
    """``pairs`` count the nodes where most have one level above another; ``shared``, where most tell a pair apart."""

    name: str
    canvas: Canvas
    shared: int
    pairs: dict[tuple[int, int], PairCell]
    overview: Figure
    preferred: list[Figure]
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
    canvas = Canvas(name, analysis, Patches(analysis.space, parts), highest * (highest > COMMON), page.min_cluster)

    overview = above(COMMON, "prevalence", "Prevalence", "the most prevalent pair", highest)
    higher, pairs = maps.higher[order], _direction_layers(maps.higher[order], analysis.levels)
    preferred = [
        above(COMMON, f"preferred-{index}", "Preferred", level, values)
        for index, (level, values) in enumerate(zip(analysis.levels, maps.preferred[order].T, strict=True))
    ]
    rule = f"some pair's prevalence is above {COMMON:g}"
    means = [
        cardinality_layer(maps.cardinality[order], len(analysis.levels), highest > COMMON),
        *uniqueness_layers(maps.uniqueness[order], analysis.levels, COMMON),
    ]
    cardinality, *uniqueness = (within(layer, highest > COMMON, rule) for layer in means)
    coverage = above(0, "covered", "Coverage", "participants", covered, high=int(covered.max()))
    unsigned = [
        layer
        for method, values in maps.prevalence.items()
        for layer in _prevalence_layers(method, values[order], analysis.levels)
    ]
    widest = np.sort(np.argsort(-(prevalence > COMMON).sum(axis=0), kind="stable")[:_PAIRS_DRAWN])
    layers = [overview, *preferred, cardinality, coverage, *pairs, *uniqueness, *unsigned]
    return Averages(
        name=name,
        canvas=canvas,
        shared=int((highest > 0.5).sum()),
        pairs=pair_table((higher > 0.5).sum(axis=0), analysis.levels),
        overview=canvas.draw(overview),
        preferred=[canvas.draw(layer, 3) for layer in preferred],
        prevalence=[canvas.draw(pairs[index], 3) for index in widest],
        cardinality=canvas.draw(cardinality, 4),
        uniqueness=[canvas.draw(layer, 3) for layer in uniqueness],
        covered=canvas.draw(coverage, 4, hide_small=False),
        viewer=viewer_data(canvas, layers, page.arrays, page.room(canvas), analysis.levels),
    )


def _direction_layers(higher: NDArray, levels: tuple[str, ...]) -> list[Layer]:
    """The share of whichever direction is the commoner, below 0 where that has the pair's second level on top."""
    first, second = np.split(higher, 2, axis=1)
    return [
        Layer(
            key=f"pair-{index}",
            group="Direction",
            title=title,
            values=values,
            shown=np.abs(values) > COMMON,
            rule=f"that share is above {COMMON:g}",
            low=-1,
            stops=SIGNED,
        )
        for index, (title, values) in enumerate(
            zip(pair_titles(levels), np.where(first >= second, first, -second).T, strict=True)
        )
    ]


def _prevalence_layers(method: str, values: NDArray, levels: tuple[str, ...]) -> list[Layer]:
    key, group = ("either", "Prevalence") if method == MODEL else (method, f"Prevalence, {METHOD_TITLES[method]}")
    titles = pair_titles(levels)
    return [above(COMMON, f"{key}-{index}", group, title, values[:, index]) for index, title in enumerate(titles)]
