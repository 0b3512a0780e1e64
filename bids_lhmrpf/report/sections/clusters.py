"""The rows of the cluster table that the report lists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.clusters import find_clusters
from bids_lhmrpf.analysis.ordering import ordering
from bids_lhmrpf.analysis.preference import preferred
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.drawing.figures import Canvas
from bids_lhmrpf.report.sections.partitions import Partition

_LARGEST, _FOLDED = 8, 40  # rows in sight, beside each condition's own; rows behind a click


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


def list_clusters(analysis: Result, canvas: Canvas) -> Listing:
    """The largest, and the largest in which each condition alone is on top, so that no preference goes unlisted."""
    clusters = find_clusters(analysis)
    large = np.flatnonzero(canvas.is_large(clusters.sizes, clusters.parts))
    listed = large if len(large) else np.arange(len(clusters.sizes))
    top = preferred(ordering(analysis).kinds)[clusters.kinds[listed]]
    own = [listed[column][:1] for column in (top & (top.sum(axis=1) == 1)[:, None]).T]
    first = np.unique(np.concatenate([listed[:_LARGEST], *own]))
    rest = np.setdiff1d(listed, first)[:_FOLDED]
    return Listing(
        first=[_row(analysis, canvas, index) for index in first.tolist()],
        folded=[_row(analysis, canvas, index) for index in rest.tolist()],
        total=len(clusters.sizes),
        large=len(large),
    )


def _row(analysis: Result, canvas: Canvas, index: int) -> Row:
    clusters = find_clusters(analysis)
    part, peak = clusters.parts[index], int(clusters.peaks[index])
    bars, zero = _profile(clusters.effects[index])
    return Row(
        number=index + 1,
        region=analysis.regions[part].name,
        partition=Partition.of(analysis, clusters.kinds[index]),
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
