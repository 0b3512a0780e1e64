"""The conditions of one analysis, from the events of all its runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from bids_lhmrpf.errors import DataError, Problems, UsageError, UserError
from bids_lhmrpf.inputs.bids.absences import why_no_events
from bids_lhmrpf.inputs.bids.advice import advise
from bids_lhmrpf.inputs.bids.companions import find_events
from bids_lhmrpf.inputs.bids.discovery import Task
from bids_lhmrpf.inputs.bids.events import FROM_NAME, ConditionsError, Events, NoConditionsError, accepts, read_events
from bids_lhmrpf.inputs.bids.factor import ResolvedFactor, count_levels, resolve_factor
from bids_lhmrpf.inputs.bids.names import Name, natural_order, parse_all
from bids_lhmrpf.inputs.bids.roots import functional_files, participant_labels
from bids_lhmrpf.inputs.bids.runs import RunFiles
from bids_lhmrpf.inputs.bids.trials import modulator_centres
from bids_lhmrpf.inputs.bids.wildcards import is_pattern, matching
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MIN_LEVELS
from bids_lhmrpf.settings import POOLED, Factor


@dataclass(frozen=True)
class Conditions:
    factor: ResolvedFactor
    centres: dict[str, float]  # of the modulators
    warnings: tuple[str, ...]


def read_all_events(
    factor: Factor, task: Task, runs: Sequence[tuple[Name, RunFiles]], problems: Problems
) -> dict[str, Events]:
    """Those that can be read, by the run's name. A column that many tables lack is one problem."""
    events: dict[str, Events] = {}
    lacking: dict[str, list[UserError]] = {}
    for bold, run in runs:
        try:
            if run.events is None:
                raise why_no_events(task.roots, bold)
            events[run.name] = read_events(run.events, factor, bold.entities)
        except ConditionsError as error:
            lacking.setdefault(str(error).removeprefix(str(run.events)), []).append(error)
        except UserError as error:
            problems.add(error)
    for first, *others in lacking.values():
        problems.add(type(first)(f"{first} The same holds for {len(others)} more of the runs.") if others else first)
    return events


def resolve_conditions(factor: Factor, runs: Sequence[Events], task: Task) -> Conditions:
    if not any(len(events.table) for events in runs):
        raise DataError(
            f"The events of {task.name} have a header and no rows: {listing((e.path for e in runs), most=3)}. "
            "Name a folder of complete ones with --events-dir, or choose other tasks with --task-label."
        )
    _check_name_columns(factor, runs, task)
    _check_trials(factor, runs, task)
    types = _all_types(runs)
    resolved = resolve_factor(factor, types, task.name)
    for member in (member for members in resolved.definitions for member in members):
        if (
            is_pattern(member)
            and not _has_type(member, runs)
            and not _elsewhere(partial(_has_type, member), factor, task)
        ):
            raise DataError(f"{member} in --levels matches no trial type. {task.name} has: {listing(sorted(types))}.")
    centres = modulator_centres(runs, resolved.levels, factor.modulators, task.name)
    return Conditions(resolved, centres, (*resolved.warnings, *advise(factor, resolved.levels, runs)))


def why_irrelevant(factor: Factor, task: Task) -> str | None:
    """The reason, for a task that is plainly not the one meant. Other faults are left for planning to report."""
    types: set[str] = set()
    headers = 0
    for path, image in task.events:
        try:
            events = read_events(path, factor, image.entities)
        except NoConditionsError:
            continue
        except UserError:
            return None
        types.update(events.types)
        headers += not len(events.table)
    if count_levels(factor, types) >= MIN_LEVELS:
        return None
    return "has events with a header and no rows" if headers and not types else "has no two levels to compare"


def _all_types(runs: Sequence[Events]) -> dict[str, tuple[str, ...]]:
    types: dict[str, tuple[str, ...]] = {}
    for event in (event for events in runs for event in events.rows if event.eligible):
        if types.setdefault(event.kind, event.cell) != event.cell:
            raise DataError(
                f"The cells {types[event.kind]} and {event.cell} of --factors would both be called {event.kind}. "
                "Give the factors in another order."
            )
    return types


def _check_name_columns(factor: Factor, runs: Sequence[Events], task: Task) -> None:
    for column in factor.columns:
        from_name = column in FROM_NAME and not any(column in events.table for events in runs)
        if from_name and task.entities.get(FROM_NAME[column], POOLED) != POOLED:
            remedy = "Add --pool-tasks" if column == "task" else "Leave out --per-session"
            raise UsageError(
                f"Each {column} is analysed on its own, so {column} cannot tell conditions apart. {remedy}."
            )


def _check_trials(factor: Factor, runs: Sequence[Events], task: Task) -> None:
    """One of several values may be absent from a participant, as a rare response is, but not from everyone."""
    for condition in factor.trials:
        column = condition.column
        absent = [value for value in condition.values if not _has_value(column, value, runs)]
        if len(absent) < len(condition.values):
            absent = [value for value in absent if not _elsewhere(partial(_has_value, column, value), factor, task)]
        if absent:
            values = {value for events in runs if events.has(column) for value in events.values(column)}
            raise DataError(
                f"--trials {column}={','.join(absent)} matches no row of {task.name}. "
                f"Its values of {column} are: {listing(sorted(values, key=natural_order))}."
            )
    if factor.trials and not any(events.types for events in runs):
        raise ConditionsError(f"No row of {task.name} has a trial type and meets every condition of --trials at once.")


def _has_value(column: str, wanted: str, runs: Sequence[Events]) -> bool:
    return any(accepts(wanted, value) for events in runs if events.has(column) for value in set(events.values(column)))


def _has_type(pattern: str, runs: Sequence[Events]) -> bool:
    return any(matching(pattern, events.types) for events in runs)


def _elsewhere(test: Callable[[Sequence[Events]], bool], factor: Factor, task: Task) -> bool:
    return any(test([events]) for events in _study_events(factor, task))


def _study_events(factor: Factor, task: Task) -> Iterator[Events]:
    """Those of every participant's runs of the same tasks, read only as far as they are asked for."""
    tasks = {image.get("task") for image in task.images}
    for label in participant_labels(task.roots.derivatives):
        files = parse_all(functional_files(task.roots.derivatives, label, "sub-*_task-*"))
        for name in {name.run: name for name in files if name.get("task") in tasks}.values():
            for path in find_events(task.roots, name)[:1]:
                with suppress(UserError):
                    yield read_events(path, factor, name.entities)
