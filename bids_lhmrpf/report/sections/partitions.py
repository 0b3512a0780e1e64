"""The map of ordered partitions, and its legend."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.ordering import UNPLACED, ordered_blocks, ordered_name, ordering
from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.analysis.preference import UNCLEAR_COLOUR
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.drawing.layers import TINT, Categories
from bids_lhmrpf.report.wording import counted

_RARER, _LOOSE = "#ffffff80", UNCLEAR_COLOUR
_MOST_NAMED = 10  # more colours than this cannot be told apart at a glance


@dataclass(frozen=True)
class Partition:
    """``blocks`` run from the highest. With ``unplaced``, some levels are in none."""

    name: str
    blocks: tuple[tuple[str, ...], ...]
    unplaced: bool

    @classmethod
    def of(cls, analysis: Result, kind: int) -> "Partition":
        row, levels = ordering(analysis).kinds[kind].tolist(), analysis.levels
        return cls(ordered_name(row, levels), ordered_blocks(row, levels), UNPLACED in row)


@dataclass(frozen=True, eq=False)
class PartitionMap:
    """``named`` are the commonest partitions by their codes, the commonest first. ``tiers`` is (nodes, levels)."""

    layer: Categories
    named: dict[int, Partition]
    tiers: NDArray[np.int8]


def partition_map(analysis: Result) -> PartitionMap:
    """The commonest partitions get the colours, those that place every level before those that do not."""
    order = ordering(analysis)
    loose, counts = (order.kinds == UNPLACED).any(axis=1), np.bincount(order.of_nodes, minlength=len(order.kinds))
    commonest = 1 + np.lexsort((-counts[1:], loose[1:]))[:_MOST_NAMED]
    named = {code: Partition.of(analysis, kind) for code, kind in enumerate(commonest.tolist(), 1)}
    rarer, other_loose = len(named) + 1, len(named) + 2
    code_of = np.where(loose, other_loose, rarer)
    code_of[0], code_of[commonest] = 0, list(named)
    kinds = [
        ("no pair told apart", TINT),
        *((one.name, colour) for one, colour in zip(named.values(), PALETTE, strict=False)),
        (counted(int((code_of == rarer).sum()), "rarer partition"), _RARER),
        ("other calls that leave some conditions unplaced", _LOOSE),
    ]
    layer = Categories.of("partition", "Partition", code_of[order.of_nodes], kinds, order.of_nodes > 0)
    return PartitionMap(layer, named, order.kinds[order.of_nodes])
