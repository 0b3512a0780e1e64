"""A finished analysis as values: all that its maps, tables and report are made from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.model.calibration.preset import BAD_RUN
from bids_lhmrpf.model.decision import Decision
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.spaces.space import Space

MODEL = "lhmrpf"  # the model's name where it stands beside the comparison methods


@dataclass(frozen=True, eq=False, kw_only=True)
class RunDesign:
    """One run's first level.

    Attributes:
        name: The entities that tell it from the other runs, such as "ses-1_run-2".
        design: (volumes, columns), every volume of the run.
        columns: The design's column names.
        kinds: For each column: level, control, confound, drift or constant.
        kept: (volumes,), whether a volume entered the fit.
        trial_counts: The number of trials of each level, by name.
        collinearity: The variance inflation factor of each level, by name; None where the run lacks the level.
        repetition_time: In seconds.
    """

    name: str
    design: NDArray
    columns: tuple[str, ...]
    kinds: tuple[str, ...]
    kept: NDArray[np.bool_]
    trial_counts: dict[str, int]
    collinearity: dict[str, float | None]
    repetition_time: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionResult:
    """One region's fit. Row i of every array belongs to ``sites[i]``.

    Attributes:
        name: Letters and digits.
        sites: (nodes,), the fitted sites of the space, sorted.
        coverage: The share of the region, as it was defined, that every run's mask covers.
        dropped: How many covered sites were left out for holding no usable data.
        posterior: With the settings really used, the diagnostics and the warnings.
        decision: The model's calls, at the rate in ``settings["model"]["fdr"]``.
        comparisons: The comparison methods' results, by name.
    """

    name: str
    sites: NDArray[np.integer]
    coverage: float
    dropped: int
    posterior: Posterior
    decision: Decision
    comparisons: dict[str, ComparisonResult] = field(default_factory=dict)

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


@dataclass(frozen=True, eq=False)
class Background:
    """An image to draw volume maps over. It has a grid of its own.

    Attributes:
        values: Three-dimensional, scaled to 0..255.
        affine: From its voxels to mm.
        kind: "anatomy" or "bold".
    """

    values: NDArray[np.uint8]
    affine: NDArray
    kind: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One participant's task (or one session of it) in one space.

    Attributes:
        entities: Those of the output names, in order: sub, ses, task, space, res and so on.
        levels: Their names; ``level_labels`` are their forms in file names.
        groupings: For each grouping by name, each group's level indices by name.
        grouping_labels: The groupings' names in file names.
        settings: What was asked for. "first_level", "model" and "comparison" hold the fields of the classes in
            ``settings``; beside them are "levels", "trial_types" (of each level), "condition_column" and "groupings".
            Each region's posterior holds the values really used.
        sources: The input files, as BIDS URIs where they lie in a dataset, and otherwise by name.
        warnings: Those about the inputs as a whole. Runs and posteriors have their own.
        version: Of the program that fitted it.
        fingerprint: A digest of the settings and the inputs' contents.
    """

    entities: dict[str, str]
    levels: tuple[str, ...]
    level_labels: tuple[str, ...]
    groupings: dict[str, dict[str, tuple[int, ...]]]
    grouping_labels: tuple[str, ...]
    settings: dict[str, Any]
    sources: tuple[str, ...]
    space: Space
    runs: tuple[RunDesign, ...]
    regions: tuple[RegionResult, ...] = ()
    background: Background | None = None
    warnings: tuple[str, ...] = ()
    version: str
    fingerprint: str

    @property
    def methods(self) -> tuple[str, ...]:
        """The model, then the comparison methods."""
        return tuple(self.regions[0].decisions)

    @property
    def input_warnings(self) -> list[str]:
        """Its own warnings and those of its runs."""
        return [*self.warnings, *(f"{run.name}: {text}" for run in self.runs for text in run.warnings)]

    @property
    def compare_fwhm(self) -> float:
        """The width in mm of the smoothed tests' kernel."""
        return self.settings["comparison"]["fwhm"] or 2 * self.space.spacing

    @property
    def sites(self) -> NDArray[np.integer]:
        """The sites of all regions, one region after another."""
        return np.concatenate([region.sites for region in self.regions])
