"""Partitions of the levels, as block labels and as pairs.

Labels are canonical: blocks are numbered in order of first appearance, so equal partitions have equal labels.
Pairs are in ``itertools.combinations`` order.
"""

import math

import numpy as np
from numpy.typing import NDArray


def pair_indices(levels: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the second level of every pair."""
    first, second = np.triu_indices(levels, 1)
    return first, second


def pair_differences(effects: NDArray) -> NDArray:
    """Effects (..., levels) to each pair's first less its second, (..., pairs)."""
    first, second = pair_indices(effects.shape[-1])
    return effects[..., first] - effects[..., second]


def levels_of_pairs(pairs: int) -> int:
    return (1 + math.isqrt(1 + 8 * pairs)) // 2


def separated_pairs(labels: NDArray) -> NDArray[np.bool_]:
    """Labels (..., levels) to whether each pair lies in different blocks, (..., pairs)."""
    first, second = pair_indices(labels.shape[-1])
    return labels[..., first] != labels[..., second]


def merge_transitively(separated: NDArray[np.bool_]) -> NDArray[np.int8]:
    """The labels (nodes, levels) that join every chain of pairs not told apart in ``separated`` (nodes, pairs)."""
    levels = levels_of_pairs(separated.shape[1])
    numbers = np.arange(levels, dtype=np.int8)[:, None]
    lowest = np.tile(numbers, (1, len(separated)))  # (levels, nodes): the lowest level of each one's block
    for joined, a, b in zip(np.logical_not(separated.T, order="C"), *pair_indices(levels), strict=True):
        keep, drop = np.minimum(lowest[a], lowest[b]), np.maximum(lowest[a], lowest[b])
        lowest -= (lowest == drop) * (joined * (drop - keep))
    labels, blocks = np.zeros_like(lowest), np.zeros_like(lowest[0])
    for level in range(levels):
        labels += (lowest == level) * blocks
        blocks += lowest[level] == level
    return labels.T.copy()


def equalise(effects: NDArray, labels: NDArray) -> NDArray:
    """Effects (nodes, levels) replaced by the mean of their block."""
    blocks = (labels + labels.shape[1] * np.arange(len(labels))[:, None]).ravel()
    return (np.bincount(blocks, effects.ravel())[blocks] / np.bincount(blocks)[blocks]).reshape(labels.shape)


def block_counts(labels: NDArray) -> NDArray:
    """The number of blocks in each row of canonical labels."""
    return labels.max(axis=-1) + 1


def alone(labels: NDArray) -> NDArray[np.bool_]:
    """Whether each level is the only one in its block, (..., levels)."""
    return (labels[..., :, None] == labels[..., None, :]).sum(axis=-1) == 1
