"""Where chains start. With a weak prior the field has a joined and a split phase, so both are tried."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.graph import neighbour_average
from bids_lhmrpf.model.partitions import equalise, merge_transitively, pair_indices

_SMOOTHING_STEPS = 4


class Draw(NamedTuple):
    labels: NDArray  # (nodes, levels)
    effects: NDArray  # (nodes, levels)
    smoothness: float


def split_start(field: Field, smoothness: float) -> Draw:
    """Every level apart, at its own estimate."""
    estimates = field.estimates
    return Draw(np.broadcast_to(np.arange(estimates.shape[1], dtype=np.int8), estimates.shape), estimates, smoothness)


def joined_start(field: Field, smoothness: float) -> Draw:
    """Every level joined, except where a smoothed difference is among the top tenth or over its standard error.

    In a smooth field a node cannot split alone, however much a whole patch would gain, so a chain that started with
    no such seeds could miss a strong patch for ever. Seeds of noise close within a few sweeps.
    """
    average, smoothed = neighbour_average(field.graph), field.estimates
    for _ in range(_SMOOTHING_STEPS):
        smoothed = average @ smoothed
    first, second = pair_indices(smoothed.shape[1])
    gaps = np.abs(smoothed[:, first] - smoothed[:, second], dtype=np.float32)
    labels = merge_transitively(gaps > min(np.sqrt(2 * field.variance), np.quantile(gaps, 0.9)))
    return Draw(labels, equalise(smoothed, labels), smoothness)
