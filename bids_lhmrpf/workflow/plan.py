"""Everything about a participant's analyses that can be known and checked before the BOLD is read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bids_lhmrpf.errors import DataError, MissingInputError, Problems, UsageError, UserError
from bids_lhmrpf.glm.regressors import hrf_terms
from bids_lhmrpf.inputs.bids.companions import find_anatomy, find_aparcaseg
from bids_lhmrpf.inputs.bids.discovery import Task, find_tasks
from bids_lhmrpf.inputs.bids.events import Events, NoConditionsError, read_events
from bids_lhmrpf.inputs.bids.factor import ResolvedFactor, count_levels, resolve_factor
from bids_lhmrpf.inputs.bids.names import SPATIAL
from bids_lhmrpf.inputs.bids.resampling import choose_resampling
from bids_lhmrpf.inputs.bids.roots import Roots
from bids_lhmrpf.inputs.bids.runs import RunFiles, gather_files, group_runs
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.settings import AnalysisSettings
from bids_lhmrpf.spaces.names import NATIVE_SPACE
from bids_lhmrpf.spaces.opening import open_space
from bids_lhmrpf.spaces.regions.resolution import Region, resolve_regions
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.workflow.run_plan import RunPlan, plan_run, read_run


@dataclass(frozen=True, eq=False)
class Plan:
    """One participant's task, or one session of it.

    Attributes:
        entities: For output names, in order: sub, ses (with --per-session), task, and those of space, cohort, res
            and den that the BOLD has.
        levels: Their names. ``level_labels`` are their forms in file names, and ``trial_types`` what counts as each.
        groupings: By name, each group's level indices by name. ``grouping_labels`` are the names' forms in file names.
        anatomy: An image in the same space to draw over, if the derivatives have one.
        warnings: About the analysis as a whole. Each run has its own.
    """

    entities: dict[str, str]
    levels: tuple[str, ...]
    level_labels: tuple[str, ...]
    trial_types: tuple[tuple[str, ...], ...]
    groupings: dict[str, dict[str, tuple[int, ...]]]
    grouping_labels: dict[str, str]
    runs: tuple[RunPlan, ...]
    space: Space
    regions: tuple[Region, ...]
    anatomy: Path | None
    roots: Roots
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items())

    @property
    def sources(self) -> tuple[Path, ...]:
        """Every file that the results depend on, once. The anatomy is not one of them."""
        of_runs = (path for run in self.runs for path in run.files.paths)
        of_regions = (path for region in self.regions for path in region.sources)
        return tuple(dict.fromkeys([*of_runs, *self.space.sources, *of_regions]))


def plan_participant(analysis: AnalysisSettings, participant: str) -> list[Plan]:
    """One plan for each task with events. Raises one error that lists every problem found."""
    _check_settings(analysis)
    tasks, notes = _relevant(find_tasks(analysis.selection, participant), analysis)
    problems = Problems()
    plans = []
    for task in tasks:
        with problems.collect():
            plans.append(_plan_task(analysis, replace(task, warnings=(*task.warnings, *notes)), problems))
    problems.raise_any()
    return [plan for plan in plans if plan]


def _check_settings(analysis: AnalysisSettings) -> None:
    try:
        hrf_terms(analysis.first_level.hrf)
    except ValueError as error:
        raise UsageError(f"--hrf {error}") from None
    count = len(analysis.factor.levels)
    if count and not MIN_LEVELS <= count <= MAX_LEVELS:
        raise UsageError(
            f"From {MIN_LEVELS} to {MAX_LEVELS} levels can be compared, and --levels names {count}. "
            "Separate levels by spaces; a comma merges trial types into one."
        )


def _relevant(tasks: list[Task], analysis: AnalysisSettings) -> tuple[list[Task], list[str]]:
    """Unless tasks were named, pass over those whose events hold too few levels to compare."""
    if analysis.selection.tasks or len(tasks) == 1:
        return tasks, []

    def has_levels(task: Task) -> bool:
        types: set[str] = set()
        for path in task.events:
            try:
                types.update(read_events(path, analysis.factor.condition_column).trials)
            except NoConditionsError:
                continue
            except UserError:
                return True  # planning reports it
        return count_levels(analysis.factor, types) >= MIN_LEVELS

    kept = list(filter(has_levels, tasks)) or tasks
    return kept, [f"{task.name} has no two levels to compare, and is skipped." for task in tasks if task not in kept]


def _plan_task(analysis: AnalysisSettings, task: Task, problems: Problems) -> Plan | None:
    """Adds what is wrong to ``problems``, and goes on with the checks that do not depend on it."""
    selection = analysis.selection
    resampling = choose_resampling(task.images, selection.space, selection.res, task.name)
    groups, notes = group_runs(task, resampling)
    bold = groups[0][0]
    runs: list[RunFiles] = []
    for images in groups:
        with problems.collect():
            runs.append(gather_files(task, images))
    if not runs:
        return None
    if resampling.space == NATIVE_SPACE and len(runs) > 1:
        notes.append("Each run is in its own native space, and they may not be aligned. Prefer --space T1w.")
    if resampling.kind == "volume" and (bare := [run.name for run in runs if run.mask is None]):
        if len(bare) == len(runs) and "brain" in analysis.regions:
            problems.add(
                MissingInputError(
                    f"{bold.path} has no *_desc-brain_mask.nii.gz beside it. "
                    "Restore it from fMRIPrep's output, or give a mask with --roi NAME=FILE."
                )
            )
        notes.append(f"No brain mask was found for {listing(bare)}.")

    space, lengths = _open(runs, bold.get("space"), selection.mesh, problems)
    factor, planned = _plan_runs(analysis, task, runs, lengths, problems)
    if space is None:
        return None
    masks, aparcaseg = [run.mask for run in runs if run.mask], find_aparcaseg(task.index.files, bold)
    regions = resolve_regions(analysis.regions, space, masks, bold.get("space"), aparcaseg, notes.append)
    if problems or factor is None:
        return None

    silent = [run for run in planned if not run.design.present.any()]
    notes += [f"{run.files.name} has no response to any level, so it is left out." for run in silent]
    return Plan(
        entities=task.entities | {key: bold.entities[key] for key in SPATIAL if key in bold.entities},
        levels=tuple(level.name for level in factor.levels),
        level_labels=factor.level_labels,
        trial_types=tuple(level.trial_types for level in factor.levels),
        groupings=factor.groupings,
        grouping_labels=factor.grouping_labels,
        runs=tuple(run for run in planned if run not in silent),
        space=space,
        regions=tuple(regions),
        anatomy=find_anatomy(task.index.files, bold) if resampling.kind == "volume" else None,
        roots=task.roots,
        warnings=tuple(
            dict.fromkeys([*task.warnings, *space.warnings, *notes, *factor.warnings, *_doubt_durations(planned)])
        ),
    )


def _open(
    runs: Sequence[RunFiles], name: str | None, mesh: tuple[Path, Path] | None, problems: Problems
) -> tuple[Space | None, list[int | None]]:
    """The space and each run's length. If some runs are at fault: a sound run's space, and the known lengths."""
    with problems.collect():
        shared = open_space([run.bold for run in runs], name, mesh)
        return shared, [shared.volumes(run.bold) for run in runs]
    first = None
    lengths: list[int | None] = [None] * len(runs)
    for position, run in enumerate(runs):
        with suppress(UserError):
            own = open_space([run.bold], name, mesh)
            first, lengths[position] = first or own, own.volumes(run.bold)
    return first, lengths


def _plan_runs(
    analysis: AnalysisSettings, task: Task, runs: Sequence[RunFiles], lengths: Sequence[int | None], problems: Problems
) -> tuple[ResolvedFactor | None, list[RunPlan]]:
    events: dict[str, Events] = {}
    for run in runs:
        with problems.collect():
            events[run.name] = read_events(_events_path(task, run), analysis.factor.condition_column)
    factor = None
    # A level that seems absent may be in an events file that could not be read.
    with problems.collect() if len(events) == len(runs) else suppress(UserError):
        factor = resolve_factor(analysis.factor, {name for one in events.values() for name in one.trials}, task.name)

    planned = []
    for run, volumes in zip(runs, lengths, strict=True):
        inputs = read_run(run, events.get(run.name), volumes, analysis.first_level, problems)
        if inputs and factor:
            with problems.collect():
                planned.append(plan_run(inputs, factor.levels, analysis.first_level))
    if factor and len(planned) == len(runs):
        with problems.collect():
            _check_levels_seen(planned, task.name)
    return factor, planned


def _events_path(task: Task, run: RunFiles) -> Path:
    if run.events is None:
        raise MissingInputError(
            f"There is no {run.name}_events.tsv in {task.roots.raw}, and no events file higher in the tree applies. "
            "Add it, or leave the run out."
        )
    return run.events


def _doubt_durations(runs: Sequence[RunPlan]) -> list[str]:
    """An effect is per second of stimulus, and an impulse counts as one second. The two scales need not agree."""
    durations = {duration for run in runs for duration in run.durations}
    if 0 in durations and not durations <= {0, 1}:
        return [
            "Some trials of the levels have the duration 0 and others do not. An impulse is modelled as strong as a "
            "one-second event, so levels can seem to differ for that reason alone. Give all trials true durations."
        ]
    return []


def _check_levels_seen(runs: Sequence[RunPlan], subject: str) -> None:
    if unseen := [name for name in runs[0].collinearity if all(run.collinearity[name] is None for run in runs)]:
        raise DataError(
            f"No run of {subject} has a response to the level {listing(map(repr, unseen))}: its trials all fall "
            "outside the fitted volumes. Check their onsets, or leave it out of --levels."
        )
