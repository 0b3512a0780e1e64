"""What a fit found, in a few numbers, and its warnings."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.model.partitions import pair_indices
from bids_lhmrpf.report.drawing.figures import Canvas
from bids_lhmrpf.report.sections.maps import METHOD_TITLES, calls, differing_nodes, pair_titles
from bids_lhmrpf.report.sections.partitions import blocks_of

_LISTED_CLUSTERS = 8


@dataclass(frozen=True)
class PairCell:
    """``strength`` is the value's share of the table's largest."""

    index: int
    title: str
    value: float
    strength: float


@dataclass(frozen=True)
class Cluster:
    """A connected patch in which levels are told apart. ``node`` is its peak, and ``blocks`` the partition there."""

    region: str
    count: int
    size: float
    unit: str
    node: int
    place: str
    blocks: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class MethodRow:
    """``shared`` is the share of the method's calls that the model makes too."""

    title: str
    nodes: int
    calls: int
    shared: float | None
    merged: float


def pair_table(values: NDArray, levels: tuple[str, ...]) -> dict[tuple[int, int], PairCell]:
    """One value for each pair, by the pair's two levels."""
    first, second = (indices.tolist() for indices in pair_indices(len(levels)))
    return {
        (first[index], second[index]): PairCell(index, title, values[index].item(), values[index] / (values.max() or 1))
        for index, title in enumerate(pair_titles(levels))
    }


def largest_clusters(analysis: Result, canvas: Canvas, labels: NDArray) -> tuple[list[Cluster], int]:
    """The largest of those that the figures show, and how many they show. The peak has the widest spread of effects."""
    clusters = canvas.clusters
    shown = clusters.without_small(differing_nodes(analysis))
    if not shown.any():
        return [], 0
    nodes, membership = np.flatnonzero(shown), clusters.label(shown)
    spread = np.concatenate([np.ptp(region.posterior.effects, axis=1) for region in analysis.regions])
    counts, listed = np.bincount(membership), []
    for cluster in np.argsort(-counts, kind="stable")[:_LISTED_CLUSTERS]:
        members = nodes[membership == cluster]
        divided = members[labels[members].any(axis=1)]
        candidates = divided if len(divided) else members
        peak = int(candidates[spread[candidates].argmax()])
        part = clusters.part_of[peak]
        listed.append(
            Cluster(
                region=analysis.regions[part].name,
                count=len(members),
                size=float(clusters.sizes[members].sum()),
                unit=clusters.units[part],
                node=peak,
                place=canvas.geometry.place(peak),
                blocks=blocks_of(labels[peak], analysis.levels),
            )
        )
    return listed, len(counts)


def method_rows(analysis: Result) -> list[MethodRow]:
    model, rows = calls(analysis), []
    for method in analysis.methods:
        called = calls(analysis, method)
        total = int(np.count_nonzero(called))
        decisions = [region.decisions[method] for region in analysis.regions]
        merged = sum(decision.merged_share * len(decision.labels) for decision in decisions) / len(called)
        shared = np.count_nonzero(called & model) / total if total else None
        rows.append(MethodRow(METHOD_TITLES[method], int(called.any(axis=1).sum()), total, shared, merged))
    return rows


def warnings_of(analysis: Result) -> dict[str, list[str]]:
    """Each text once, with the regions or runs that it is about. Those about the fits come first."""
    several = len(analysis.regions) > 1
    return gather(
        [
            *((text, region.name * several) for region in analysis.regions for text in region.posterior.warnings),
            *((text, "") for text in analysis.warnings),
            *((text, run.name) for run in analysis.runs for text in run.warnings),
        ]
    )


def gather(notes: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """From (text, subject) to each text's subjects."""
    subjects: dict[str, dict[str, None]] = {}
    for text, subject in notes:
        subjects.setdefault(text, {})[subject] = None
    return {text: list(filter(None, names)) for text, names in subjects.items()}
