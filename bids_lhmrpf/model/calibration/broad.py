"""A single estimate that varies broadly, where nothing says how much of that is noise."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from bids_lhmrpf.model.calibration.region_test import LEVEL
from bids_lhmrpf.model.decision import benjamini_hochberg
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.partitions import pair_differences
from bids_lhmrpf.model.smoothing import smooth

_BUMP_STEPS = 16  # of smoothing: what it takes away is a bump, and what it leaves is the ground around it
_WIDELY = 0.02  # of the pairs


def region_offset(evidence: Evidence, graph: Graph) -> NDArray:
    """(levels,), in standard errors: the part of a shift of the whole region that is put down to noise.

    Breathing and head motion move a level everywhere at once. The shift is read where the maps are flattest, so that
    patches do not enter it. At most half is set aside, and less the more the data exceed their noise: a strong
    difference over the whole region is left almost as it is.
    """
    differences = evidence.standardised()
    near = smooth(graph, differences, 1)
    bumps = smooth(graph, np.square(near - smooth(graph, near, _BUMP_STEPS)).sum(axis=1), _BUMP_STEPS // 2)
    shift = differences[bumps <= np.median(bumps)].mean(axis=0)
    return (shift - shift.mean()) / (1 + max(1.0, differences.var(axis=1, ddof=1).mean()))


def differs_widely(evidence: Evidence) -> bool:
    """Whether tests of single nodes call more pairs than a few outliers could explain."""
    nodes, levels = evidence.mean.shape
    return bool(nodewise_calls(evidence, np.array([LEVEL]))[0] > _WIDELY * nodes * levels * (levels - 1) / 2)


def nodewise_calls(evidence: Evidence, rates: NDArray) -> NDArray:
    """How many pairs z tests of single nodes call at each rate. They need nothing of the noise but its variance."""
    p = 2 * ndtr(-np.abs(pair_differences(evidence.mean)) / evidence.pair_errors())
    return np.array([benjamini_hochberg(p, rate).sum() for rate in rates])
