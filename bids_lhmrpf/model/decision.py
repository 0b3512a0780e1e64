"""From separation probabilities, or p values, to the pairs that are called different."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.partitions import merge_transitively, separated_pairs


@dataclass(frozen=True, eq=False)
class Decision:
    """The pairs told apart at each node.

    Attributes:
        separated: (nodes, pairs), before merging.
        labels: (nodes, levels), the partition left once levels that are not told apart are merged transitively.
        merged_share: The share of nodes at which merging undid a call.
    """

    separated: NDArray[np.bool_]
    labels: NDArray[np.int8]
    merged_share: float


def decision_from_calls(separated: NDArray[np.bool_]) -> Decision:
    labels = merge_transitively(separated)
    return Decision(separated, labels, float((separated_pairs(labels) != separated).any(axis=1).mean()))


def check_rate(fdr: float) -> None:
    if not (isinstance(fdr, Real) and 0 < float(fdr) < 1):
        raise ValueError(f"fdr must lie between 0 and 1, not {fdr!r}.")


def nominal_rate(table: NDArray | None, fdr: float) -> float:
    """What to give ``bayesian_fdr`` in order to keep ``fdr``, from a ``Posterior.nominal_rates``. -1 calls nothing."""
    if table is None:
        return fdr
    return float(np.interp(fdr, table[:, 0], table[:, 1], left=-1)) if len(table) else -1.0


def first_release_rates(diagnostics: dict[str, Any]) -> NDArray | None:
    """That table, from where 0.1 kept its calibration: one factor on any rate, and no calls after a failed test."""
    if diagnostics.get("region_test", {}).get("rejected") is False:
        return np.empty((0, 2))
    return np.array([[0, 0], [1, diagnostics["prior"]["rate_factor"]]], float) if "prior" in diagnostics else None


def bayesian_fdr(separation: NDArray, fdr: float) -> NDArray[np.bool_]:
    """The largest set, by separation, whose mean chance of being joined is at most ``fdr``. Ties enter together."""
    return separation >= fdr_thresholds(separation, np.array([fdr]))[0]


def fdr_thresholds(separation: NDArray, rates: NDArray) -> NDArray:
    """For each rate, the least separation that ``bayesian_fdr`` calls; infinity if it calls none."""
    values, counts = (part[::-1] for part in np.unique(separation, return_counts=True))
    expected = np.cumsum((1 - values.astype(float)) * counts) / np.cumsum(counts)
    accepted = np.searchsorted(expected, rates + 1e-12, side="right")  # a rate met exactly must survive rounding
    return np.concatenate([[np.inf], values])[accepted]


def benjamini_hochberg(p: NDArray, fdr: float) -> NDArray[np.bool_]:
    """The p values that are called, of any shape. scipy has this too, but its ``stats`` takes half a second to load."""
    small = np.sort(p[p <= fdr])
    passing = small[small * (p.size / np.arange(1, len(small) + 1)) <= fdr]
    return p <= (passing[-1] if len(passing) else -1)
