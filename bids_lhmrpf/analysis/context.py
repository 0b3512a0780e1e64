"""What is known of an analysis before anything is fitted. Estimates carry it, and their result keeps it."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.spaces.space import Space

PERCENT = "percent signal change"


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


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where the estimates came from. The default is this program's own first level.

    Attributes:
        methods: Sentences on how another package made them, for the methods text.
        units: Of the effects; None where they are not known.
        baseline: Whether an effect of 0 means no response. Not so for values that were centred over the levels.
    """

    methods: tuple[str, ...] = ()
    units: str | None = PERCENT
    baseline: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Context:
    """What all regions of one analysis share.

    Attributes:
        levels: Their names; ``level_labels`` are their forms in file names.
        groupings: For each grouping by name, each group's level indices by name.
        grouping_labels: The groupings' names in file names.
        entities: Those of the output names, in order: sub, ses, task, space, res and so on. Empty outside BIDS.
        design: How the levels and the first level were asked for, as JSON values that are only shown and compared:
            "trial_types" (of each level), "condition_column", "first_level" and so on.
        runs: The designs, where the first level is this program's own.
        sources: The input files, as BIDS URIs where they lie in a dataset, and otherwise by name.
        warnings: Those about the inputs as a whole. Runs and posteriors have their own.
    """

    levels: tuple[str, ...]
    level_labels: tuple[str, ...]
    space: Space
    groupings: dict[str, dict[str, tuple[int, ...]]] = field(default_factory=dict)
    grouping_labels: tuple[str, ...] = ()
    entities: dict[str, str] = field(default_factory=dict)
    origin: Origin = Origin()
    design: dict[str, Any] = field(default_factory=dict)
    runs: tuple[RunDesign, ...] = ()
    sources: tuple[str, ...] = ()
    background: Background | None = None
    warnings: tuple[str, ...] = ()

    @property
    def input_warnings(self) -> list[str]:
        """Its own warnings and those of its runs."""
        return [*self.warnings, *(f"{run.name}: {text}" for run in self.runs for text in run.warnings)]

    @property
    def group_members(self) -> dict[str, dict[str, list[str]]]:
        """The groupings, with each level by its name."""
        return {
            name: {group: [self.levels[index] for index in members] for group, members in groups.items()}
            for name, groups in self.groupings.items()
        }


def context_fields(context: Context) -> dict[str, Any]:
    """The keywords that give a result, or another context, this one's values."""
    return {one.name: getattr(context, one.name) for one in fields(Context)}
