"""What the user asked for, as frozen values. Light to import: the parsers read the defaults from here."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

PRESETS = ("calibrated", "paper")
SAMPLERS = ("gibbs", "hamming-ball")
COMPARISONS = ("independent", "smoothed", "ptfce")
SCENES = {"strong": 1.6, "weak": 1.0, "noise": 0.0}  # of the simulation study, with their amplitudes
POOLED = "pooled"  # the task's label in the names of results over several tasks
MOTION_CONFOUNDS = ("framewise_displacement", "trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")


@dataclass(frozen=True)
class Selection:
    """Which runs to read. Labels carry no prefix, and an empty tuple selects all."""

    bids_dir: Path
    derivatives: Path | None = None
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    runs: tuple[str, ...] = ()
    filter_file: Path | None = None
    per_session: bool = False
    space: str | None = None
    res: str | None = None
    mesh: tuple[Path, Path] | None = None  # left, right
    pool_tasks: bool = False
    exclude: tuple[str, ...] = ()  # entities, such as sub-02_run-1
    events_dir: Path | None = None
    confounds_dirs: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Level:
    """One level of the factor, and the trial types that count as it."""

    name: str
    trial_types: tuple[str, ...]


@dataclass(frozen=True)
class Grouping:
    """A named division of the levels, such as hand: ``(("left", ("a", "b")), ("right", ("c", "d")))``."""

    name: str
    groups: tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class TrialCondition:
    """A column of the events, and the values with which a row can count toward a level."""

    column: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class Factor:
    """The conditions to compare, and how the events give them. With no levels, every trial type is one."""

    levels: tuple[Level, ...] = ()
    condition_column: str = "trial_type"
    groupings: tuple[Grouping, ...] = ()
    factors: tuple[str, ...] = ()  # columns of the events, or else the names of groupings
    trials: tuple[TrialCondition, ...] = ()
    modulators: tuple[str, ...] = ()
    onset_shift: float = 0.0  # seconds

    @property
    def has_cells(self) -> bool:
        """Whether the trial types are the combinations of the factors' columns."""
        return not set(self.factors) <= {grouping.name for grouping in self.groupings}

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the events that give a row's trial type."""
        return self.factors if self.has_cells else (self.condition_column,)


@dataclass(frozen=True)
class FirstLevel:
    confounds: tuple[str, ...] = MOTION_CONFOUNDS  # shell-style patterns
    hrf: str = "glover"
    high_pass: float = 1 / 128  # Hz
    dummy_scans: int | None = None  # None: the volumes that fMRIPrep marked as not steady
    fd_threshold: float | None = None  # mm
    bias_correction: bool = True


@dataclass(frozen=True)
class ModelSettings:
    """The keyword arguments of ``fit``. ``None`` leaves a value to the preset."""

    preset: str = "calibrated"
    phi: float | None = None
    tau: float | None = None
    sampler: str = "gibbs"
    hamming_radius: int = 1
    chains: int | None = None
    iterations: int | None = None
    burn_in: int | None = None
    thin: int | None = None
    fdr: float = 0.05
    seed: int = 0


@dataclass(frozen=True)
class Comparison:
    methods: tuple[str, ...] = ()
    fwhm: float | None = None  # mm; None: twice the spacing of the nodes

    def width(self, spacing: float) -> float:
        return self.fwhm or 2 * spacing


@dataclass(frozen=True)
class AnalysisSettings:
    """Everything that decides the results."""

    selection: Selection
    factor: Factor = field(default_factory=Factor)
    first_level: FirstLevel = field(default_factory=FirstLevel)
    regions: tuple[str, ...] = ("brain",)  # --roi, as typed
    model: ModelSettings = field(default_factory=ModelSettings)
    comparison: Comparison = field(default_factory=Comparison)
    noise_components: bool = True  # under the calibrated preset


@dataclass(frozen=True)
class Execution:
    """How to run; none of it changes a map."""

    output_dir: Path
    nprocs: int = 1
    min_cluster: float = 64.0  # mm^3, in the figures only
    label_atlas: tuple[Path, ...] = ()  # to name the clusters
    dry_run: bool = False
    reports_only: bool = False
    overwrite: bool = False
    progress: bool = True
    command: tuple[str, ...] = ()  # as typed, so that a message can suggest another


def settings_record(design: dict[str, Any], model: ModelSettings, comparison: Comparison) -> dict[str, Any]:
    """Settings as they are written, and as they will read back: plain JSON values."""
    return json.loads(json.dumps(design | {"model": asdict(model), "comparison": asdict(comparison)}))


def read_settings(record: dict[str, Any]) -> tuple[dict[str, Any], ModelSettings, Comparison]:
    """The inverse of ``settings_record``."""
    design = dict(record)
    model, comparison = design.pop("model"), design.pop("comparison")
    return design, ModelSettings(**model), Comparison(tuple(comparison["methods"]), comparison["fwhm"])
