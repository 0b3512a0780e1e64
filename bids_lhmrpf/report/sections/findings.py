"""What a fit found, in a few numbers, and its warnings."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.sections.maps import METHOD_TITLES, calls


@dataclass(frozen=True)
class PairCell:
    """``index`` is the pair's, and ``strength`` the value's share of the table's largest."""

    index: int
    title: str
    value: float
    strength: float


@dataclass(frozen=True)
class MethodRow:
    """``shared`` is the share of the method's calls that the model makes too."""

    title: str
    nodes: int
    calls: int
    shared: float | None
    merged: float


def pair_table(values: NDArray, levels: tuple[str, ...]) -> dict[tuple[int, int], PairCell]:
    """By the higher and the lower level. ``values`` are for each pair's first level on top, and then for its second."""
    pairs = list(combinations(range(len(levels)), 2))
    ordered = zip([*pairs, *(pair[::-1] for pair in pairs)], values.tolist(), strict=True)
    return {
        (a, b): PairCell(index % len(pairs), f"{levels[a]} > {levels[b]}", value, value / (values.max() or 1))
        for index, ((a, b), value) in enumerate(ordered)
    }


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
