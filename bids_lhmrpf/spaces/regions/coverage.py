"""Which runs' masks cost a region much of itself. A place is fitted only if every run has it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.spaces.sites import Sites

_LACKS_OF_USUAL = 0.05  # of what at least half of the runs have; sound masks differ by less
_LACKS_OF_ANY = 0.2  # of what some run has, for when most are at fault


def short_runs(covered: Mapping[str, NDArray[np.bool_]]) -> dict[str, float]:
    """From the places that each run covers, the share that it lacks, for those runs that lack too many."""
    if len(covered) < 2:
        return {}
    counts = np.sum(list(covered.values()), axis=0)
    for wanted, limit in ((2 * counts >= len(covered), _LACKS_OF_USUAL), (counts > 0, _LACKS_OF_ANY)):
        shares = {name: np.count_nonzero(wanted & ~own) / max(wanted.sum(), 1) for name, own in covered.items()}
        if short := {name: float(share) for name, share in shares.items() if share > limit}:
            return short
    return {}


def describe_shares(shares: Mapping[str, float], most: int = 6) -> str:
    worst = sorted(shares, key=lambda name: -shares[name])
    more = f" and {len(worst) - most} more" if len(worst) > most else ""
    return ", ".join(f"{name} ({shares[name]:.0%})" for name in worst[:most]) + more


def doubt_masks(region: str, sites: Sites, masks: Mapping[str, NDArray[np.bool_]]) -> str | None:
    if not (short := short_runs({name: mask[sites] for name, mask in masks.items()})):
        return None
    return (
        f"Part of the region {region} is missing from {describe_shares(short)}, and so is left out of every run. "
        "To keep it, mend the mask, or leave the run out with --exclude."
    )
