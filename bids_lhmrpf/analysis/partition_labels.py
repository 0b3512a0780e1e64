"""Numbers, names and colours for partitions of the levels, the same in every participant and for every method."""

import colorsys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Viewers and CIFTI files hold labels as float32, which counts exactly to 2**24. Thirteen levels have more partitions.
MAX_LEVELS_WITH_FIXED_IDS = 12
ALL_JOINED = "#dddddd"
# One for each other partition of four levels: Okabe and Ito's seven colours, and seven more that stay as far from
# those and from each other under simulated protanopia, deuteranopia and tritanopia.
PALETTE = (
    "#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7",
    "#4422aa", "#77ff88", "#886633", "#553300", "#bbeebb", "#8877ff", "#880077",
)  # fmt: skip


@dataclass(frozen=True)
class PartitionLabel:
    index: int
    name: str
    colour: str  # "#rrggbb"
    blocks: int


def label_partitions(labels: NDArray, levels: Sequence[str]) -> tuple[NDArray[np.int32], list[PartitionLabel]]:
    """Each node's partition number, from canonical ``labels`` (nodes, levels), and a legend of those that occur."""
    ranks, first, inverse = np.unique(partition_ranks(labels), return_index=True, return_inverse=True)
    ids = ranks + 1 if len(levels) <= MAX_LEVELS_WITH_FIXED_IDS else np.arange(1, len(ranks) + 1)
    legend = [
        PartitionLabel(index, partition_name(row, levels), _colour(rank, row), max(row) + 1)
        for index, rank, row in zip(ids.tolist(), ranks.tolist(), labels[first].tolist(), strict=True)
    ]
    return ids.astype(np.int32)[inverse], legend


def partition_ranks(labels: NDArray) -> NDArray[np.int64]:
    """Each row's place among all canonical labels in dictionary order: 0 is all joined, and the last all apart."""
    levels = labels.shape[1]
    endings = np.ones((levels, levels + 2), np.int64)  # [levels left, blocks so far]: the ways to finish a row
    blocks = np.arange(levels + 1)
    for left in range(1, levels):
        endings[left, :-1] = np.where(
            blocks + left <= levels, blocks * endings[left - 1, :-1] + endings[left - 1, 1:], 0
        )
    opened = np.maximum.accumulate(labels, axis=1)[:, :-1] + 1
    return (labels[:, 1:] * endings[np.arange(levels - 2, -1, -1), opened]).sum(axis=1)


def partition_name(labels: Sequence[int], levels: Sequence[str]) -> str:
    """Such as "face cat | house". Names that hold a space are joined by a plus sign instead."""
    within = " + " if any(" " in level for level in levels) else " "
    blocks: dict[int, list[str]] = {}
    for label, level in zip(labels, levels, strict=True):
        blocks.setdefault(label, []).append(level)
    return " | ".join(within.join(block) for block in blocks.values())


def _colour(rank: int, labels: list[int]) -> str:
    """Past four levels no palette is large enough: more blocks are then darker, and the hue is arbitrary."""
    if rank == 0:
        return ALL_JOINED
    if len(labels) <= 4:
        return PALETTE[rank - 1]
    hue = zlib.crc32(bytes(labels)) / 2**32
    lightness = 0.68 - 0.42 * (max(labels) - 1) / (len(labels) - 2)
    return "#" + bytes(round(255 * part) for part in colorsys.hls_to_rgb(hue, lightness, 0.75)).hex()
