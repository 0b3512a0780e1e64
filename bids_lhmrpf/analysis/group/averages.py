"""Maps averaged over participants, who are read one at a time."""

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.group.result import GroupMaps
from bids_lhmrpf.analysis.ordering import directions, tiers
from bids_lhmrpf.analysis.preference import preferred
from bids_lhmrpf.analysis.result import RegionResult, Result

_MIN_NODES = 10  # for a correlation


class Totals:
    """Sums over the participants added so far, at the sites that any of them covers."""

    def __init__(self) -> None:
        self._sites: NDArray = np.empty(0, np.int64)
        self._sums: dict[str, NDArray] = {}

    def add(self, analysis: Result) -> None:
        self._widen(np.union1d(self._sites, analysis.sites))
        for region in analysis.regions:
            rows = np.searchsorted(self._sites, region.sites)
            for name, values in _summands(region).items():
                if name not in self._sums:
                    self._sums[name] = np.zeros((len(self._sites), *values.shape[1:]))
                self._sums[name][rows] += values

    def means(self) -> GroupMaps:
        covered = self._sums["covered"]
        means = {name: (sums.T / covered).T.astype(np.float32) for name, sums in self._sums.items()}
        return GroupMaps(
            sites=self._sites,
            covered=covered.astype(np.int32),
            prevalence={name.removeprefix("calls/"): mean for name, mean in means.items() if name.startswith("calls/")},
            higher=means["higher"],
            preferred=means["preferred"],
            separation=means["separation"],
            cardinality=means["cardinality"],
            uniqueness=means["uniqueness"],
        )

    def _widen(self, sites: NDArray) -> None:
        if len(sites) > len(self._sites):
            for name, sums in self._sums.items():
                self._sums[name] = np.zeros((len(sites), *sums.shape[1:]))
                self._sums[name][np.searchsorted(sites, self._sites)] = sums
            self._sites = sites


def _summands(region: RegionResult) -> dict[str, NDArray]:
    separated, effects = region.decision.separated, region.posterior.effects
    signs = directions(separated, effects)
    return {
        "covered": np.ones(len(region.sites)),
        "higher": np.hstack([signs > 0, signs < 0]),
        "preferred": preferred(tiers(separated, effects)),
        "separation": region.posterior.separation,
        "cardinality": region.posterior.cardinality,
        "uniqueness": region.posterior.uniqueness,
        **{f"calls/{method}": decision.separated for method, decision in region.decisions.items()},
    }


def agreement(region: RegionResult, maps: GroupMaps) -> float | None:
    """The correlation of a participant's separation maps with the mean of the others'; None if either is flat."""
    rows = np.searchsorted(maps.sites, region.sites)
    shared = maps.covered[rows] > 1
    own, covered = region.posterior.separation[shared].astype(np.float64), maps.covered[rows[shared], None]
    others = (maps.separation[rows[shared]] * covered - own) / (covered - 1)
    if len(own) < _MIN_NODES or min(own.std(), others.std()) < 1e-4:
        return None
    return float(np.corrcoef(own.ravel(), others.ravel())[0, 1])
