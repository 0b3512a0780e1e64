"""The rows of the cluster tables that the report lists."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.clusters import Clusters, partition_clusters, preference_clusters
from bids_lhmrpf.analysis.preference import members_of
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.drawing.figures import Canvas
from bids_lhmrpf.report.sections.partitions import Partition

_LARGEST, _FOLDED = 8, 40  # rows in sight, and behind a click
_OF_LEVELS, _SHARED = (
    12,
    3,
)  # rows of preferences: for the levels together, each of which gets one at least; for shared tops


@dataclass(frozen=True)
class Bar:
    """One level's effect. ``top`` and ``height`` are in hundredths of the profile's height."""

    value: float
    top: float
    height: float


@dataclass(frozen=True, kw_only=True)
class Row:
    """``number`` is the cluster's in the file. ``node`` is its peak, and ``zero`` the baseline's place."""

    number: int
    region: str
    partition: Partition
    count: int
    size: float
    unit: str
    node: int
    peak: str
    place: str | None
    share: float
    bars: list[Bar]
    zero: float


@dataclass(frozen=True)
class Listing:
    """``total`` counts all clusters, and ``large`` those that the figures' limit lets through."""

    first: list[Row]
    folded: list[Row]
    total: int
    large: int


def list_partitions(analysis: Result, canvas: Canvas) -> Listing:
    clusters = partition_clusters(analysis)
    return _listing(analysis, canvas, clusters, lambda large: large[:_LARGEST], partial(Partition.of, analysis))


def list_preferences(analysis: Result, canvas: Canvas) -> Listing:
    """Each level's largest in turn, so that no preference goes unlisted, and then those of shared tops."""
    clusters, levels = preference_clusters(analysis), analysis.levels

    def choose(large: NDArray) -> NDArray:
        kinds, each = clusters.kinds[large], max(1, _OF_LEVELS // len(levels))
        own = [large[kinds == index + 1][:each] for index in range(len(levels))]
        return np.concatenate([*own, large[kinds > len(levels)][:_SHARED]])

    def top(kind: int) -> Partition:
        names = tuple(levels[level] for level in members_of(kind, len(levels)))
        return Partition(" = ".join(names), (names,), False)

    return _listing(analysis, canvas, clusters, choose, top)


def _listing(
    analysis: Result,
    canvas: Canvas,
    clusters: Clusters,
    choose: Callable[[NDArray], NDArray],
    describe: Callable[[int], Partition],
) -> Listing:
    """Clusters that the figures hide are listed only if there is no other."""
    large = np.flatnonzero(canvas.is_large(clusters.sizes, clusters.parts))
    listed = large if len(large) else np.arange(len(clusters.sizes))

    def rows(indices: NDArray) -> list[Row]:
        return [_row(analysis, canvas, clusters, one, describe(int(clusters.kinds[one]))) for one in indices.tolist()]

    first = choose(listed)
    return Listing(rows(first), rows(np.setdiff1d(listed, first)[:_FOLDED]), len(clusters.sizes), len(large))


def _row(analysis: Result, canvas: Canvas, clusters: Clusters, index: int, partition: Partition) -> Row:
    part, peak = clusters.parts[index], int(clusters.peaks[index])
    bars, zero = _profile(clusters.effects[index])
    return Row(
        number=index + 1,
        region=analysis.regions[part].name,
        partition=partition,
        count=int(clusters.counts[index]),
        size=float(clusters.sizes[index]),
        unit=canvas.patches.units[part],
        node=peak,
        peak=canvas.geometry.place(peak),
        place=clusters.places[index],
        share=float(clusters.shares[index]),
        bars=bars,
        zero=zero,
    )


def _profile(effects: NDArray) -> tuple[list[Bar], float]:
    high, low = max(effects.max(), 0), min(effects.min(), 0)
    scale = 100 / (high - low or 1)
    bars = [Bar(one, round(scale * (high - max(one, 0)), 1), round(scale * abs(one), 1)) for one in effects.tolist()]
    return bars, round(scale * high, 1)
