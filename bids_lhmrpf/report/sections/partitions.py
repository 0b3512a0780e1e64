"""The partition map and its legend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.partition_labels import PALETTE, label_partitions, partition_ranks
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.drawing.layers import Categories
from bids_lhmrpf.report.sections.maps import differing_nodes

_NOTHING, _MERGED, _OTHER = "#b9c8dc38", "#a9b4c2", "#ffffff"
_MOST_NAMED = 10  # past four levels; more colours than this cannot be told apart at a glance


@dataclass(frozen=True)
class Entry:
    """A line of the legend. ``blocks`` is empty unless it stands for one partition."""

    code: int
    colour: str
    name: str
    count: int
    blocks: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class PartitionMap:
    """``labels`` (nodes, levels) are each node's blocks. The legend leads with the commonest partition."""

    layer: Categories
    labels: NDArray[np.int8]
    legend: list[Entry]


def partition_map(analysis: Result) -> PartitionMap:
    """Up to four levels, the colours are those of the label file. Past that, the commonest partitions get them."""
    levels = analysis.levels
    labels = np.concatenate([region.decision.labels for region in analysis.regions])
    differing, divided = differing_nodes(analysis), labels.any(axis=1)
    ranks = partition_ranks(labels)
    found, first, counts = np.unique(ranks, return_index=True, return_counts=True)
    order = [index for index in np.argsort(-counts, kind="stable") if found[index]]

    kinds = [(_NOTHING, "No pair told apart"), (_MERGED, "Pairs told apart, but merged into one block")]
    kinds.append((_OTHER, f"{max(0, len(order) - _MOST_NAMED):,} rarer partitions"))
    codes, named = differing.astype(np.uint8) + divided, []
    for place, index in enumerate(order if len(levels) <= 4 else order[:_MOST_NAMED]):
        row = labels[first[index]]
        (label,) = label_partitions(row[None], levels)[1]
        colour = label.colour if len(levels) <= 4 else PALETTE[place]
        codes[ranks == found[index]] = len(kinds)
        named.append(Entry(len(kinds), colour, label.name, int(counts[index]), blocks_of(row, levels)))
        kinds.append((colour, label.name))
    rest = [Entry(code, *kinds[code], int((codes == code).sum())) for code in (2, 1, 0)]
    colours = tuple(colour for colour, _ in kinds)
    layer = Categories(
        key="partition", group="Partition", title="", values=codes, shown=differing, rule="", stops=colours
    )
    return PartitionMap(layer, labels, [*named, *(entry for entry in rest if entry.count)])


def blocks_of(row: NDArray, levels: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    return tuple(
        tuple(levels[index] for index in np.flatnonzero(row == block).tolist()) for block in range(row.max() + 1)
    )
