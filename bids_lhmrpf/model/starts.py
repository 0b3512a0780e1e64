"""Where chains start. With a weak prior the field has a joined and a split phase, so both are tried.

One node can hardly leave its neighbours' phase, however much a whole patch would gain by it. So each start carries
seeds of the other phase where the data suggest it; they grow or close as the posterior prefers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.partitions import merge_transitively, pair_indices
from bids_lhmrpf.model.smoothing import smooth

_SMOOTHING_STEPS = 4
_ENOUGH_NODES = 10_000  # to find a quantile
_SPLIT_SEEDS, _JOINED_SEEDS = 0.3, 0.25  # shares of the pairs, and of the nodes


class Draw(NamedTuple):
    labels: NDArray  # (nodes, levels)
    effects: NDArray  # (nodes, levels); a block takes that of its first level
    smoothness: float


def joined_start(field: Field, smoothness: float) -> Draw:
    """Every level joined, except where a smoothed difference is among the largest or over its standard error."""
    smoothed = smooth(field.graph, field.estimates, _SMOOTHING_STEPS)
    first, second = pair_indices(smoothed.shape[1])
    some = smoothed[:: 1 + len(smoothed) // _ENOUGH_NODES]
    limit = min(np.sqrt(2 * field.variance), np.quantile(np.abs(some[:, first] - some[:, second]), 1 - _SPLIT_SEEDS))
    apart = np.array([np.abs(smoothed[:, a] - smoothed[:, b]) > limit for a, b in zip(first, second, strict=True)])
    return Draw(merge_transitively(apart.T), smoothed, smoothness)


def split_start(field: Field, smoothness: float) -> Draw:
    """Every level apart, except in the places where the levels are most alike."""
    smoothed = smooth(field.graph, field.estimates, _SMOOTHING_STEPS)
    spread = smooth(field.graph, smoothed.var(axis=1), _SMOOTHING_STEPS)
    labels = np.arange(smoothed.shape[1], dtype=np.int8) * (spread >= np.quantile(spread, _JOINED_SEEDS))[:, None]
    return Draw(labels, smoothed, smoothness)
