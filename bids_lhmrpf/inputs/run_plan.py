"""One run's tables and sidecars, checked and turned into its design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import RunDesign
from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.glm.design import HIGH_COLLINEARITY, Design, DesignError, build_design
from bids_lhmrpf.glm.regressors import RESPONSE_SECONDS, cosine_drift
from bids_lhmrpf.inputs.bids.confounds import Confounds, read_confounds
from bids_lhmrpf.inputs.bids.events import Events, check_against_run
from bids_lhmrpf.inputs.bids.runs import RunFiles
from bids_lhmrpf.inputs.bids.timing import Timing, read_timing
from bids_lhmrpf.inputs.bids.trials import RunTrials, sort_trials
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MAX_DESIGN_COLUMNS
from bids_lhmrpf.settings import FirstLevel, Level

_MANY_CENSORED = 0.25


@dataclass(frozen=True)
class RunInputs:
    files: RunFiles
    events: Events
    timing: Timing
    confounds: Confounds
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RunPlan:
    """One run, ready to be fitted.

    Attributes:
        name: The entities that tell it from the analysis's other runs, such as "ses-1_run-2".
        design: With ``matrix``, ``columns`` and the volumes that are ``kept``.
        trial_counts: By level, the trials whose response can reach the run; 0 where the run lacks the level.
        collinearity: By level, the variance inflation factor; None where the run lacks the level.
        durations: Those that the levels' trials have.
        unsteady: The number of volumes left out as not steady.
        censored: The number of further volumes left out for motion.
    """

    name: str
    files: RunFiles
    events: Events
    timing: Timing
    design: Design
    trial_counts: dict[str, int]
    collinearity: dict[str, float | None]
    durations: frozenset[float]
    unsteady: int
    censored: int
    warnings: tuple[str, ...]

    @property
    def volumes(self) -> int:
        return len(self.design.kept)

    @property
    def record(self) -> RunDesign:
        """What a result keeps of it."""
        return RunDesign(
            name=self.name,
            design=self.design.matrix.astype(np.float32),
            columns=self.design.columns,
            kinds=self.design.kinds,
            kept=self.design.kept,
            trial_counts=self.trial_counts,
            collinearity=self.collinearity,
            repetition_time=self.timing.repetition_time,
            warnings=self.warnings,
        )


def read_run(
    files: RunFiles, events: Events | None, volumes: int | None, settings: FirstLevel, problems: Problems
) -> RunInputs | None:
    """Make every check that is still possible when the events or the image's header could not be read."""
    timing = confounds = notes = None
    with problems.collect():
        timing = read_timing(files)
        if events is not None and volumes is not None:
            notes = check_against_run(events, timing.repetition_time * volumes)
    with problems.collect():
        confounds = read_confounds(files, volumes, settings)
    if events is None or timing is None or confounds is None or notes is None:
        return None
    return RunInputs(
        files, events, timing, confounds, (*timing.warnings, *events.warnings, *notes, *confounds.warnings)
    )


def plan_run(
    inputs: RunInputs,
    levels: Sequence[Level],
    settings: FirstLevel,
    centres: Mapping[str, float] | None = None,
    pooled: bool = False,
) -> RunPlan:
    """``centres`` are the modulators'. Where tasks are ``pooled``, the run's name keeps its task."""
    confounds, trials = inputs.confounds, sort_trials(inputs.events, levels, centres)
    kept, of_levels = ~(confounds.unsteady | confounds.moved), trials.levels
    try:
        design = _design(inputs, trials, kept, settings)
    except DesignError as error:
        raise DataError(f"{inputs.files.name} ({inputs.events.path}): {error}") from None

    end = inputs.timing.repetition_time * len(kept)
    counts, collinearity = {}, {}
    for name, present, factor in zip(of_levels, design.present, design.collinearity, strict=True):
        onsets, lasting = of_levels[name]
        counts[name] = int(np.count_nonzero((onsets < end) & (onsets + lasting > -RESPONSE_SECONDS))) if present else 0
        collinearity[name] = float(factor) if present else None
    unsteady = int(confounds.unsteady.sum())
    censored = int((~kept).sum()) - unsteady
    notes = [*inputs.warnings, *trials.warnings]
    absent = [name for name, factor in collinearity.items() if factor is None]
    if absent := [name for name in absent if len(of_levels[name][0]) or not inputs.events.by_name]:
        notes.append(f"The run has no response to {listing(absent)}, and says nothing about it.")
    notes += _design_warnings(collinearity, censored, len(kept))
    if confounds.cosines and settings.high_pass not in (0, FirstLevel.high_pass):
        notes.append("fMRIPrep's cosines model the drift, so --high-pass has no effect.")
    parts = inputs.files.name.split("_")
    name = "_".join(part for part in parts if not part.startswith("sub-" if pooled else ("sub-", "task-"))) or parts[-1]
    durations = frozenset(duration for _, lasting in of_levels.values() for duration in lasting.tolist())
    return RunPlan(
        name,
        inputs.files,
        inputs.events,
        inputs.timing,
        design,
        counts,
        collinearity,
        durations,
        unsteady,
        censored,
        tuple(notes),
    )


def doubt_durations(runs: Sequence[RunPlan]) -> list[str]:
    """An effect is per second of stimulus, and an impulse counts as one second. The two scales need not agree."""
    durations = {duration for run in runs for duration in run.durations}
    if 0 in durations and not durations <= {0, 1}:
        return [
            "Some trials of the levels have the duration 0 and others do not. An impulse is modelled as strong as a "
            "one-second event, so levels can seem to differ for that reason alone. Give all trials true durations."
        ]
    return []


def check_levels_seen(runs: Sequence[RunPlan], subject: str) -> None:
    if unseen := [name for name in runs[0].collinearity if all(run.collinearity[name] is None for run in runs)]:
        raise DataError(
            f"No run of {subject} has a response to the level {listing(map(repr, unseen))}: its trials all fall "
            "outside the fitted volumes. Check their onsets, or leave it out of --levels."
        )


def _design(inputs: RunInputs, trials: RunTrials, kept: NDArray, settings: FirstLevel) -> Design:
    levels, controls = trials.levels, trials.controls
    step, confounds = inputs.timing.repetition_time, inputs.confounds
    if 2 * step * settings.high_pass >= 1 and not confounds.cosines:
        raise DesignError(f"--high-pass {settings.high_pass:g} removes every frequency. Give it in Hz, such as 0.008.")
    slow = len(confounds.cosines) or int(2 * len(kept) * step * settings.high_pass)
    columns = len(levels) + len(controls) + len(confounds.columns) + slow + 1
    if columns > MAX_DESIGN_COLUMNS:
        raise DesignError(
            f"the design would have {columns} columns, over the limit of {MAX_DESIGN_COLUMNS}. "
            "Check --condition-column, --confounds and --high-pass."
        )
    times = inputs.timing.frame_times(len(kept))
    drift = confounds.cosines
    if slow and not drift:
        drift = {f"drift_{k}": values for k, values in enumerate(cosine_drift(times, settings.high_pass).T, 1)}
    return build_design(levels, controls, confounds.columns, drift, times, kept, settings.hrf)


def _design_warnings(collinearity: dict[str, float | None], censored: int, volumes: int) -> list[str]:
    notes = []
    if high := {name: factor for name, factor in collinearity.items() if factor and factor > HIGH_COLLINEARITY}:
        notes.append(
            f"The other columns nearly explain {listing(high)} (variance inflation up to {max(high.values()):,.0f}). "
            "Effects against the baseline are imprecise, though differences between levels need not be."
        )
    if censored > _MANY_CENSORED * volumes:
        notes.append(f"{censored} of {volumes} volumes are censored for motion.")
    return notes
