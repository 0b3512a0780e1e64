"""Flags that make a study's events analysable, where the defaults and the given flags do not."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from bids_lhmrpf.errors import UserError
from bids_lhmrpf.inputs.bids.advice import other_columns
from bids_lhmrpf.inputs.bids.discovery import Task, find_tasks
from bids_lhmrpf.inputs.bids.events import NO_VALUE, Events, read_events_table
from bids_lhmrpf.inputs.tables import is_number
from bids_lhmrpf.labels import file_label
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.settings import AnalysisSettings, Factor, Level
from bids_lhmrpf.workflow.plan import plan_participant

_TRIED = 12  # candidates for each task; each is planned in full
_LIKELY = re.compile("trial|type|cond|cat|event|name|stim", re.IGNORECASE)
_UNLIKELY = re.compile("acc|corr|err|time|^rt$|file|block|run|num", re.IGNORECASE)
# Each finds a type's family, and gives the wildcard for it.
_FAMILIES: tuple[tuple[str, Callable[[str], str]], ...] = (
    (r"^(\D+)\d", lambda stem: f"{stem}*"),
    (r"^(\D+)\d", lambda stem: f"{stem}[0-9]*"),
    (r"^([^_/ .-]+[_/ .-])", lambda stem: f"{stem}*"),
    (r"([_/ -][^_/ -]+)$", lambda ending: f"*{ending}"),
    (r"\d(\D+)$", lambda ending: f"*[0-9]{ending}"),
)


def suggest_flags(analysis: AnalysisSettings, participant: str, others: Sequence[str] = ()) -> list[str]:
    """Words to add to the command, with which the participant passes every check, and if possible the others do."""
    best: list[str] = []
    with suppress(UserError):
        for flags, candidate in _candidates(analysis, find_tasks(analysis.selection, participant)):
            with suppress(UserError):
                plan_participant(candidate, participant)
                best = best or flags
                for other in others:
                    plan_participant(candidate, other)
                return flags
    return best


def unsorted_events(task: Task) -> list[Events]:
    """Each run's table, with no thought yet of which column holds the conditions."""
    return [Events(read_events_table(path), image.entities) for path, image in task.events]


def _candidates(analysis: AnalysisSettings, tasks: Sequence[Task]) -> Iterator[tuple[list[str], AnalysisSettings]]:
    selection, factor = analysis.selection, analysis.factor
    labels = list(dict.fromkeys(task.entities["task"] for task in tasks))
    several = len(labels) > 1
    of_tasks = {
        label: list(islice(_factors(factor, [task for task in tasks if task.entities["task"] == label]), _TRIED))
        for label in labels
    }
    for flags, choice in of_tasks[labels[0]]:
        if all((flags, choice) in choices for choices in of_tasks.values()):
            yield flags, replace(analysis, factor=choice)
    for label in labels if several and not selection.tasks else ():
        alone = replace(analysis, selection=replace(selection, tasks=(label,)))
        for flags, choice in [*of_tasks[label], ([], factor)]:
            yield ["--task-label", label, *flags], replace(alone, factor=choice)
    if (several or selection.pool_tasks) and not factor.has_cells:
        pooled, by_task = replace(selection, pool_tasks=True), replace(factor, condition_column="task")
        yield ["--pool-tasks", "--condition-column", "task"], replace(analysis, selection=pooled, factor=by_task)


def _factors(factor: Factor, tasks: Sequence[Task]) -> Iterator[tuple[list[str], Factor]]:
    """Families of the trial types; then another column, or its families; and last the commonest types."""
    if factor.has_cells:
        return
    runs = [events for task in tasks for events in unsorted_events(task)]
    column = factor.condition_column
    own = Counter(value for events in runs if events.has(column) for value in events.values(column))
    others = {name: counts for name, counts in other_columns(runs, factor).items() if len(_known(counts)) > 1}
    order = sorted(others, key=lambda name: (bool(_UNLIKELY.search(name)), not _LIKELY.search(name)))
    for name, counts in ((column, own), *((name, others[name]) for name in order)):
        flags = [] if name == column else ["--condition-column", name]
        choice, types = replace(factor, condition_column=name), _known(counts)
        if factor.levels or MIN_LEVELS <= len(types) <= MAX_LEVELS:
            yield from [(flags, choice)] if flags else []
        for levels in () if factor.levels else _level_choices(types, name == column):
            yield _with_levels(flags, choice, levels)
    if len(types := _known(own)) > MAX_LEVELS and not factor.levels:
        common = sorted(sorted(types, key=lambda name: -own[name])[:4])
        yield _with_levels([], factor, [Level(name, (name,)) for name in common])


def _known(counts: Counter[str]) -> list[str]:
    return sorted(set(counts) - {NO_VALUE})


def _level_choices(types: Sequence[str], is_given: bool) -> Iterator[list[Level]]:
    if len(types) <= MAX_LEVELS:
        if not is_given and all(map(is_number, types)) and any(name.startswith("-") for name in types):
            yield [Level(name.replace("-", "minus"), (name,)) for name in types]  # -1 and 1 have one label
        return
    families = []
    for expression, wildcard in _FAMILIES:
        stems = Counter(found[1] for name in types if (found := re.search(expression, name)))
        shared = [stem for stem in sorted(stems) if stems[stem] > 1 and "," not in stem]
        if MIN_LEVELS <= len(shared) <= MAX_LEVELS and 2 * sum(stems[stem] for stem in shared) > len(types):
            families.append([Level(file_label(stem), (wildcard(stem),)) for stem in shared])
    yield from sorted(families, key=len)  # items outnumber their categories


def _with_levels(flags: list[str], factor: Factor, levels: Sequence[Level]) -> tuple[list[str], Factor]:
    words = [one.name if one.trial_types == (one.name,) else f"{one.name}={one.trial_types[0]}" for one in levels]
    return [*flags, "--levels", *words], replace(factor, levels=tuple(levels))
