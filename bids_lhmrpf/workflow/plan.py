"""Everything about a participant's analyses that can be known and checked before the BOLD is read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bids_lhmrpf.errors import Problems, UsageError, UserError
from bids_lhmrpf.glm.regressors import hrf_terms
from bids_lhmrpf.inputs.bids import doubts
from bids_lhmrpf.inputs.bids.companions import find_anatomy, find_aparcaseg
from bids_lhmrpf.inputs.bids.conditions import Conditions, read_all_events, resolve_conditions, why_irrelevant
from bids_lhmrpf.inputs.bids.discovery import Task, find_tasks
from bids_lhmrpf.inputs.bids.names import SPATIAL, Name
from bids_lhmrpf.inputs.bids.other_trees import events_in
from bids_lhmrpf.inputs.bids.resampling import Resampling, choose_resampling
from bids_lhmrpf.inputs.bids.roots import Roots
from bids_lhmrpf.inputs.bids.runs import RunFiles, gather_files, group_runs
from bids_lhmrpf.inputs.bids.wildcards import is_pattern
from bids_lhmrpf.inputs.run_plan import RunPlan, check_levels_seen, doubt_durations, plan_run, read_run
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.settings import AnalysisSettings
from bids_lhmrpf.spaces.files import GridError
from bids_lhmrpf.spaces.opening import open_space
from bids_lhmrpf.spaces.regions.resolution import Region, resolve_regions
from bids_lhmrpf.spaces.space import Space


@dataclass(frozen=True, eq=False)
class Plan:
    """One participant's task, or one session of it.

    Attributes:
        entities: For output names, in order: sub, ses (with --per-session), task, and those of space, cohort, res
            and den that the BOLD has.
        levels: Their names. ``level_labels`` are their forms in file names, and ``trial_types`` what counts as each.
            ``definitions`` are those types as they were asked for, with any wildcards.
        groupings: By name, each group's level indices by name. ``grouping_labels`` are the names' forms in file names.
        factors: The groupings that are factors of a crossed design.
        tasks: The labels of those that the runs are of.
        excluded: The runs that --exclude took out.
        anatomy: An image in the same space to draw over, if the derivatives have one. Likewise ``aparcaseg``.
        warnings: About the analysis as a whole. Each run has its own.
    """

    entities: dict[str, str]
    levels: tuple[str, ...]
    level_labels: tuple[str, ...]
    trial_types: tuple[tuple[str, ...], ...]
    definitions: tuple[tuple[str, ...], ...]
    groupings: dict[str, dict[str, tuple[int, ...]]]
    grouping_labels: dict[str, str]
    factors: tuple[str, ...]
    tasks: tuple[str, ...]
    excluded: tuple[str, ...]
    runs: tuple[RunPlan, ...]
    space: Space
    regions: tuple[Region, ...]
    anatomy: Path | None
    aparcaseg: Path | None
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
    expands = any(is_pattern(level.name) for level in analysis.factor.levels)
    if count > MAX_LEVELS or (0 < count < MIN_LEVELS and not expands):
        raise UsageError(
            f"From {MIN_LEVELS} to {MAX_LEVELS} levels can be compared, and --levels names {count}. "
            "Separate levels by spaces; a comma merges trial types into one."
        )


def _relevant(tasks: list[Task], analysis: AnalysisSettings) -> tuple[list[Task], list[str]]:
    """Unless tasks were named, pass over those whose events hold too few levels to compare."""
    if analysis.selection.tasks or len(tasks) == 1:
        return tasks, []
    reasons = {task: why_irrelevant(analysis.factor, task) for task in tasks}
    kept = [task for task in tasks if not reasons[task]] or tasks
    return kept, [f"{task.name} {reasons[task]}, and is skipped." for task in tasks if task not in kept]


def _plan_task(analysis: AnalysisSettings, task: Task, problems: Problems) -> Plan | None:
    """Adds what is wrong to ``problems``, and goes on with the checks that do not depend on it."""
    selection = analysis.selection
    resampling = choose_resampling(task.images, selection.space, selection.res, task.name)
    groups, notes = group_runs(task, resampling)
    bold = groups[0][0]
    runs: list[tuple[Name, RunFiles]] = []
    for images in groups:
        with problems.collect():
            runs.append((images[0], gather_files(task, images)))
    if not runs:
        return None
    bolds, files = zip(*runs, strict=True)
    notes += _doubt_files(analysis, task, resampling, bolds, files)
    with problems.collect():
        doubts.refuse_copies(files)

    space, lengths = _open(task, bolds, files, selection.mesh, problems)
    conditions, planned = _plan_runs(analysis, task, bolds, files, lengths, problems)
    if space is None:
        return None
    masks, aparcaseg = [run.mask for run in files if run.mask], find_aparcaseg(task.index.files, bold)
    regions = resolve_regions(analysis.regions, space, masks, bold.get("space"), aparcaseg, notes.append)
    if problems or conditions is None:
        return None

    silent = [run for run in planned if not run.design.present.any()]
    for run in silent:
        cause = "has no response to any level" if len(run.events.table) else "has events with a header and no rows"
        notes.append(f"{run.files.name} {cause}, so it is left out.")
    used, factor = [run for run in planned if run not in silent], conditions.factor
    return Plan(
        entities=task.entities | {key: bold.entities[key] for key in SPATIAL if key in bold.entities},
        levels=tuple(level.name for level in factor.levels),
        level_labels=factor.level_labels,
        trial_types=tuple(level.trial_types for level in factor.levels),
        definitions=factor.definitions,
        groupings=factor.groupings,
        grouping_labels=factor.grouping_labels,
        factors=factor.factors,
        tasks=tuple(dict.fromkeys(run.events.entities["task"] for run in used)),
        excluded=task.excluded,
        runs=tuple(used),
        space=space,
        regions=tuple(regions),
        anatomy=find_anatomy(task.index.files, bold) if resampling.kind == "volume" else None,
        aparcaseg=aparcaseg,
        roots=task.roots,
        warnings=tuple(
            dict.fromkeys([*task.warnings, *space.warnings, *notes, *conditions.warnings, *doubt_durations(planned)])
        ),
    )


def _doubt_files(
    analysis: AnalysisSettings, task: Task, resampling: Resampling, bolds: Sequence[Name], runs: Sequence[RunFiles]
) -> list[str]:
    notes = doubts.doubt_alignment(task, resampling, len(runs))
    if resampling.kind != "volume" and "brain" in analysis.regions:
        notes += doubts.doubt_coverage(task, bolds)
    if resampling.kind == "volume" and (bare := [run.name for run in runs if run.mask is None]):
        notes.append(f"No brain mask was found for {listing(bare)}.")
    if (folder := task.roots.events) and (
        usual := [run.name for run, bold in zip(runs, bolds, strict=True) if run.events and not events_in(folder, bold)]
    ):
        notes.append(f"--events-dir has no events for {listing(usual)}, so those of the dataset are used.")
    return notes


def _open(
    task: Task, bolds: Sequence[Name], runs: Sequence[RunFiles], mesh: tuple[Path, Path] | None, problems: Problems
) -> tuple[Space | None, list[int | None]]:
    """The space and each run's length. If some runs are at fault: a sound run's space, and the known lengths."""
    name, faults = bolds[0].get("space"), []
    try:
        shared = open_space([run.bold for run in runs], name, mesh)
        return shared, [shared.volumes(run.bold) for run in runs]
    except UserError as error:
        faults = list(error.parts or [error])
    spaces: dict[int, Space] = {}
    lengths: list[int | None] = [None] * len(runs)
    for position, run in enumerate(runs):
        with suppress(UserError):
            own = open_space([run.bold], name, mesh)
            spaces[position], lengths[position] = own, own.volumes(run.bold)
    remedy = doubts.remedy_for_grids(task, [(bolds[position], space) for position, space in spaces.items()])
    for fault in faults:
        cause = str(fault).rpartition("\n")[0]
        problems.add(GridError(f"{cause}\n{remedy}") if isinstance(fault, GridError) and remedy else fault)
    return next(iter(spaces.values()), None), lengths


def _plan_runs(
    analysis: AnalysisSettings,
    task: Task,
    bolds: Sequence[Name],
    runs: Sequence[RunFiles],
    lengths: Sequence[int | None],
    problems: Problems,
) -> tuple[Conditions | None, list[RunPlan]]:
    events = read_all_events(analysis.factor, task, list(zip(bolds, runs, strict=True)), problems)
    conditions = None
    # A level that seems absent may be in an events file that could not be read.
    with problems.collect() if len(events) == len(runs) else suppress(UserError):
        conditions = resolve_conditions(analysis.factor, list(events.values()), task)

    planned, settings, pooled = [], analysis.first_level, analysis.selection.pool_tasks
    for run, volumes in zip(runs, lengths, strict=True):
        inputs = read_run(run, events.get(run.name), volumes, settings, problems)
        if inputs and conditions:
            with problems.collect():
                planned.append(plan_run(inputs, conditions.factor.levels, settings, conditions.centres, pooled))
    if conditions and len(planned) == len(runs):
        with problems.collect():
            check_levels_seen(planned, task.name)
    return conditions, planned
