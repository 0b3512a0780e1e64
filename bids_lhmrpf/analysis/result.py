"""A finished analysis as values: all that its maps, tables and report are made from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.anatomy import Anatomy
from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.model.calibration.notes import BAD_RUN
from bids_lhmrpf.model.decision import Decision
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.settings import Comparison, ModelSettings, settings_record

MODEL = "lhmrpf"  # the model's name where it stands beside the comparison methods

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionResult:
    """One region's fit. Row i of every array belongs to ``sites[i]``.

    Attributes:
        name: Letters and digits.
        sites: (nodes,), the fitted sites of the space, sorted.
        coverage: The share of the region, as it was defined, that every run's mask covers.
        dropped: How many covered sites were left out for holding no usable data.
        posterior: With the settings really used, the diagnostics and the warnings.
        decision: The model's calls, at the result's ``model.fdr``.
        comparisons: The comparison methods' results, by name.
        notes: What the first level had to say, as JSON values.
        anatomy: The nodes' anatomical names, if an atlas was found.
        estimates: Gives the effects and covariances that were fitted. They are large, so a stored result reads them
            only when asked.
    """

    name: str
    sites: NDArray[np.integer]
    coverage: float
    dropped: int
    posterior: Posterior
    decision: Decision
    comparisons: dict[str, ComparisonResult] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    anatomy: Anatomy | None = None
    estimates: Callable[[], tuple[NDArray, NDArray]]

    @property
    def decisions(self) -> dict[str, Decision]:
        """Every method's calls, the model's first."""
        return {MODEL: self.decision} | {method: result.decision for method, result in self.comparisons.items()}

    @property
    def run_factors(self) -> list[tuple[float, bool]]:
        """The whole factor on each run's covariances, and whether the run stands out by it. Empty if not measured."""
        if not (dispersion := self.posterior.diagnostics.get("dispersion")):
            return []
        factors = dispersion["applied"] * np.array(dispersion["run_weights"])
        return list(zip(factors.tolist(), (factors > BAD_RUN * np.median(factors)).tolist(), strict=True))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Context):
    """The fitted regions of one participant's task, of a group, or of any other estimates.

    Attributes:
        model, comparison: What was asked for. Each region's posterior holds the values really used.
        replicates: What the first axis of the estimates stood for.
        version: Of the program that fitted it.
    """

    model: ModelSettings
    comparison: Comparison
    replicates: Replicates
    regions: tuple[RegionResult, ...]
    version: str

    @property
    def settings(self) -> dict[str, Any]:
        """All that was asked for, as it is written in sidecars and provenance."""
        design = {"levels": self.levels, **self.design, "groupings": self.group_members}
        return settings_record(design, self.model, self.comparison)

    @property
    def is_group(self) -> bool:
        return self.replicates.noun == "participant"

    @property
    def methods(self) -> tuple[str, ...]:
        """The model, then the comparison methods."""
        return tuple(self.regions[0].decisions)

    @property
    def atlases(self) -> list[str]:
        """Where its anatomical names come from, in words. Empty if it has none."""
        return list(dict.fromkeys(region.anatomy.source for region in self.regions if region.anatomy))

    @property
    def compare_fwhm(self) -> float:
        """The width in mm of the smoothed tests' kernel."""
        return self.comparison.width(self.space.spacing)

    @property
    def sites(self) -> NDArray[np.integer]:
        """The sites of all regions, one region after another."""
        return np.concatenate([region.sites for region in self.regions])


def once(derive: Callable[[Result], T]) -> Callable[[Result], T]:
    """Keeps what is derived from a result for as long as that lives, since its files and its report both need it."""
    known: WeakKeyDictionary[Result, T] = WeakKeyDictionary()

    @wraps(derive)
    def cached(result: Result) -> T:
        if result not in known:
            known[result] = derive(result)
        return known[result]

    return cached
