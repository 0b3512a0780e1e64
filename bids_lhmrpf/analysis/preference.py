"""The preference map: which conditions lie on top at each node, or that it responds to all alike."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.ordering import UNPLACED, ordering
from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.analysis.patches import patches_of
from bids_lhmrpf.analysis.response import response_p_values
from bids_lhmrpf.analysis.result import Result, once
from bids_lhmrpf.model.decision import benjamini_hochberg

ALIKE, UNCLEAR = "responds alike", "no clear preference"
# The first eight stay apart for colour-blind readers.
LEVEL_COLOURS = (
    *PALETTE[:4], "#ff2266", "#0072b2", "#77ff88", "#8877ff",
    "#cc79a7", "#d55e00", "#00e5e5", "#886633", "#880077", "#bbeebb", "#4422aa", "#ffc9a8",
)  # fmt: skip
ALIKE_COLOUR, UNCLEAR_COLOUR = "#e4eeff", "#6b5b7b"
MOST_LEVELS_WITH_OWN_COLOURS = 4  # whose 14 possible tops each have one of the palette


def preferred(tiers: NDArray[np.int8]) -> NDArray[np.bool_]:
    """From ``ordering.tiers`` to whether each level is in a highest block that is told apart from all the rest."""
    divided = tiers.any(axis=1) & (tiers != UNPLACED).all(axis=1)
    return (tiers == 0) & divided[:, None]


def responds_alike(result: Result) -> NDArray[np.bool_]:
    """(nodes,): no pair is told apart, and the shared response differs from the baseline, at the result's rate."""
    parts = []
    for region, graph in zip(result.regions, patches_of(result).graphs, strict=True):
        alike = np.asarray(~region.decision.separated.any(axis=1) & result.origin.baseline)
        if alike.any():
            correlation = region.notes.get("parts_correlation", 0)
            p = response_p_values(*region.estimates(), graph, region.posterior.dispersion, correlation)
            alike[alike] = benjamini_hochberg(p[alike], result.model.fdr)
        parts.append(alike)
    return np.concatenate(parts)


@once
def preference_labels(result: Result) -> tuple[NDArray, list[dict[str, Any]]]:
    """Each node's number, which means the same in every participant, and a legend.

    With n levels, 1 to n are the levels alone, n + 1 is ``ALIKE`` and n + 2 ``UNCLEAR``. Levels that share the top
    have n + 2 plus their bits. The legend always has the first of those, and the others where they occur.
    """
    order, count = ordering(result), len(result.levels)
    top = preferred(order.kinds)
    size, bits = top.sum(axis=1), top @ (1 << np.arange(count))
    numbers = np.where(size == 1, top.argmax(axis=1) + 1, count + 2 + bits)
    numbers[0] = 0
    ids = np.where(responds_alike(result), count + 1, numbers[order.of_nodes])
    listed = np.union1d(np.arange(1, count + 1 + result.origin.baseline), numbers[1:])
    return ids.astype(np.int32), [_row(index, result.levels) for index in listed.tolist()]


def members_of(index: int, count: int) -> list[int]:
    """The levels that a number of the preference map stands for."""
    if index <= count + 2:
        return [index - 1] if 0 < index <= count else []
    return [level for level in range(count) if (index - count - 2) >> level & 1]


def _row(index: int, levels: Sequence[str]) -> dict[str, Any]:
    if members := members_of(index, len(levels)):
        name, colour = " = ".join(levels[level] for level in members), _colour(members, len(levels))
    else:
        name, colour = (ALIKE, ALIKE_COLOUR) if index == len(levels) + 1 else (UNCLEAR, UNCLEAR_COLOUR)
    return {"index": index, "name": name, "color": colour, "levels": len(members)}


def _colour(members: Sequence[int], count: int) -> str:
    """Where the palette is too small: the levels' mean colour, and the paler the more they are."""
    if count <= MOST_LEVELS_WITH_OWN_COLOURS:
        tops = [top for size in range(1, count) for top in combinations(range(count), size)]
        return PALETTE[tops.index(tuple(members))]
    mean = np.mean([list(bytes.fromhex(LEVEL_COLOURS[level][1:])) for level in members], axis=0)
    return "#" + np.rint(255 - (255 - mean) / len(members) ** 0.6).astype(np.uint8).tobytes().hex()
