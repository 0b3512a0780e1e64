"""The calls read in order: which condition is the higher, and partitions such as ``face > house = cat``.

The decision says which pairs differ, and the posterior mean effects say which way. No ``>`` is ever written between two
conditions that were not told apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import Result, once
from bids_lhmrpf.model.partitions import pair_indices

UNPLACED = -1
UNPLACED_NOTE = "(the rest unplaced)"


@dataclass(frozen=True, eq=False)
class Ordering:
    """The ordered partitions of a result's nodes.

    Attributes:
        kinds: (partitions, levels), as ``tiers`` gives them. The first is that of a node with no call.
        of_nodes: (nodes,), each node's row of ``kinds``.
    """

    kinds: NDArray[np.int8]
    of_nodes: NDArray[np.intp]


def directions(separated: NDArray[np.bool_], effects: NDArray) -> NDArray[np.int8]:
    """(nodes, pairs): 1 where a pair is told apart and its first level is the higher, -1 where the lower, else 0."""
    signs, called = np.zeros(separated.shape, np.int8), np.flatnonzero(separated.any(axis=1))
    first, second = (effects[called][:, levels] for levels in pair_indices(effects.shape[1]))
    signs[called] = np.sign(first - second) * separated[called]
    return signs


def above(signs: NDArray[np.int8], levels: int) -> NDArray[np.bool_]:
    """From ``directions`` to (nodes, levels, levels): whether the row's level is called above the column's."""
    first, second = pair_indices(levels)
    higher = np.zeros((len(signs), levels, levels), bool)
    higher[:, first, second], higher[:, second, first] = signs > 0, signs < 0
    return higher


def tiers(separated: NDArray[np.bool_], effects: NDArray) -> NDArray[np.int8]:
    """Each level's block, (nodes, levels), counted from the highest. Every level is called above all of later blocks.

    Calls need not divide the levels: a may be above c, and b told from neither. Then as many of the highest and the
    lowest levels as are all told apart make two blocks, and the others are ``UNPLACED``.
    """
    placed, called = np.zeros(effects.shape, np.int8), np.flatnonzero(separated.any(axis=1))
    levels, rows = effects.shape[1], np.arange(len(called))[:, None]
    order = np.argsort(-effects[called], axis=1, kind="stable")
    higher = above(directions(separated[called], effects[called]), levels)
    higher = higher[rows[:, None], order[:, :, None], order[:, None, :]]
    # [i, j]: whether each of the highest i + 1 levels is above each of the lowest j + 1.
    corners = np.logical_and.accumulate(np.logical_and.accumulate(higher[:, :, ::-1], axis=1), axis=2)
    steps = np.arange(levels - 1)
    cuts = corners[:, steps, levels - 2 - steps]
    ranked = np.pad(np.cumsum(cuts, axis=1), ((0, 0), (1, 0)))
    loose = ~cuts.any(axis=1) & higher.any(axis=(1, 2))
    ranked[loose] = _two_ends(higher[loose], corners[loose])
    placed[called[:, None], order] = ranked
    return placed


def _two_ends(higher: NDArray[np.bool_], corners: NDArray[np.bool_]) -> NDArray:
    """Where not even the highest and the lowest are told apart, the called pair with most levels between them."""
    count, levels, _ = higher.shape
    places = np.arange(levels, dtype=np.int16)

    def best(scores: NDArray) -> tuple[NDArray, ...]:
        return np.divmod(scores.reshape(count, levels**2).argmax(axis=1)[:, None], levels)

    top, bottom = best(corners * np.outer(places + 1, places + 1))
    upper, lower = best(higher * (places - places[:, None]))
    has_ends = corners[:, 0, :1]
    high = np.where(has_ends, places <= top, places == upper)
    low = np.where(has_ends, places[::-1] <= bottom, places == lower)
    return np.select([high, low], [0, 1], UNPLACED)


@once
def ordering(result: Result) -> Ordering:
    every = np.concatenate([tiers(region.decision.separated, region.posterior.effects) for region in result.regions])
    called, levels = np.flatnonzero(every.any(axis=1)), every.shape[1]
    found, inverse = np.unique(every[called].view(f"V{levels}").ravel(), return_inverse=True)
    of_nodes = np.zeros(len(every), np.intp)
    of_nodes[called] = inverse + 1
    return Ordering(np.vstack([np.zeros(levels, np.int8), found.view(np.int8).reshape(-1, levels)]), of_nodes)


def ordered_blocks(row: Sequence[int], levels: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """One node's ``tiers`` by name, the highest block first."""
    blocks: list[list[str]] = [[] for _ in range(max(row) + 1)]
    for tier, level in zip(row, levels, strict=True):
        if tier != UNPLACED:
            blocks[tier].append(level)
    return tuple(map(tuple, blocks))


def ordered_name(row: Sequence[int], levels: Sequence[str]) -> str:
    """Such as "face > house = cat"."""
    name = " > ".join(" = ".join(block) for block in ordered_blocks(row, levels))
    return f"{name} {UNPLACED_NOTE}" if UNPLACED in row else name
