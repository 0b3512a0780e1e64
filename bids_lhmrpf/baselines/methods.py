"""The comparison methods: a z test for each pair and node, Benjamini-Hochberg over the region, and a merge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bids_lhmrpf.baselines.contrasts import pair_contrasts
from bids_lhmrpf.baselines.enhancement import Enhancer
from bids_lhmrpf.baselines.smoothing import Smoother, smoothed_z
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.model.decision import Decision, benjamini_hochberg, check_rate, decision_from_calls
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.settings import COMPARISONS

TITLES = {"independent": "Independent tests", "smoothed": "Smoothed tests", "ptfce": "pTFCE"}


@dataclass(frozen=True, eq=False)
class ComparisonResult:
    """One method's tests in one region.

    Attributes:
        z: (nodes, pairs), positive where the pair's first level is the larger. For pTFCE, the enhanced z.
        p: (nodes, pairs), two-sided and uncorrected.
        effects: (nodes, levels), the runs' precision-weighted mean; smoothed for the smoothed tests.
    """

    z: NDArray
    p: NDArray
    effects: NDArray
    decision: Decision


def check_method(method: str, mask: NDArray | None) -> None:
    """Raise a ``UsageError`` if the method cannot run on a region; ``mask`` is None when that is not a volume."""
    if method not in COMPARISONS:
        raise UsageError(f"There is no comparison method {method!r}. Choose from {', '.join(COMPARISONS)}.")
    if method == "ptfce":
        _enhancer(mask)


def compare(
    method: str,
    effects: NDArray,
    covariances: NDArray,
    *,
    fdr: float,
    smooth: Smoother | None = None,
    mask: NDArray | None = None,
) -> ComparisonResult:
    """Run one method on the arrays that ``fit`` takes. ``smoothed`` needs ``smooth``, and ``ptfce`` a 3D ``mask``."""
    check_method(method, mask)
    check_rate(fdr)
    means = pool(effects, covariances).mean
    contrasts = pair_contrasts(effects, covariances)
    if method == "smoothed":
        if smooth is None:
            raise ValueError("The smoothed tests need a smoothing function.")
        z, means = smoothed_z(contrasts, smooth, levels=means.shape[1]), smooth(means)
    else:
        z = np.column_stack([contrast.stouffer() for contrast in contrasts])
    if method == "ptfce":
        z = _enhanced(z, _enhancer(mask))
    p = 2 * special.ndtr(-np.abs(z))
    return ComparisonResult(z, p, means, decision_from_calls(benjamini_hochberg(p, fdr)))


def _enhancer(mask: NDArray | None) -> Enhancer:
    remedy = "Leave ptfce out of --compare."
    if mask is None:
        raise UsageError(f"pTFCE is for 3D volumes, not for a surface or another graph. {remedy}")
    try:
        return Enhancer(mask)
    except ValueError as error:
        raise UsageError(f"{error} {remedy}") from None


def _enhanced(z: NDArray, enhancer: Enhancer) -> NDArray:
    """The signed z of the smaller of the two one-sided p values, so that its two-sided p is twice that one."""
    up, down = (np.column_stack([enhancer.logp(sign * column) for column in z.T]) for sign in (1, -1))
    return np.sign(up - down) * np.maximum(0, -special.ndtri_exp(-np.maximum(up, down)))
