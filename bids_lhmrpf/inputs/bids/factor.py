"""From the trial types that occur to the levels that are compared. Every other type is a control."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bids_lhmrpf.errors import DataError, Problems, UsageError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.labels import check_pair_labels, file_label, file_labels
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.settings import Factor, Grouping, Level

_RENAME = "Rename with --levels NAME=TYPE."


@dataclass(frozen=True)
class ResolvedFactor:
    levels: tuple[Level, ...]
    level_labels: tuple[str, ...]
    groupings: dict[str, dict[str, tuple[int, ...]]]  # grouping, group, indices of its levels
    grouping_labels: dict[str, str]
    warnings: tuple[str, ...]


def resolve_factor(factor: Factor, types: Collection[str], subject: str) -> ResolvedFactor:
    """Hold what was asked for against the ``types`` in the events of ``subject``."""
    levels = tuple(_resolve_level(level, types) for level in factor.levels)
    levels = levels or tuple(Level(name, (name,)) for name in sorted(types))
    choices = f"Its values of {factor.condition_column} are: {listing(sorted(types))}."
    if not MIN_LEVELS <= len(levels) <= MAX_LEVELS:
        raise DataError(
            f"From {MIN_LEVELS} to {MAX_LEVELS} levels can be compared, and {subject} has {len(levels)}. {choices} "
            "Choose with --levels, --condition-column or --task-label."
        )
    used = [name for level in levels for name in level.trial_types]
    if twice := sorted({name for name in used if used.count(name) > 1}):
        raise UsageError(f"--levels uses {listing(twice)} more than once. A trial type can belong to one level only.")

    problems = Problems()
    if absent := [level.name for level in levels if not any(name in types for name in level.trial_types)]:
        problems.add(DataError(f"No run of {subject} has the level {listing(map(repr, absent))}. {choices}"))
    names = [level.name for level in levels]
    with problems.collect():
        labels = file_labels(names, "level", _RENAME)
        check_pair_labels(names, _RENAME)
    with problems.collect():
        titles = [grouping.name for grouping in factor.groupings]
        grouping_labels = dict(zip(titles, file_labels(titles, "grouping", "Rename it."), strict=True))
        groupings = {grouping.name: _resolve_grouping(grouping, names) for grouping in factor.groupings}
    problems.raise_any()
    return ResolvedFactor(levels, labels, groupings, grouping_labels, _doubts(used, types, subject))


def count_levels(factor: Factor, types: Collection[str]) -> int:
    """How many of the factor's levels occur among ``types``."""
    levels = [_resolve_level(level, types) for level in factor.levels]
    return sum(any(name in types for name in level.trial_types) for level in levels) if levels else len(types)


def _resolve_level(level: Level, types: Collection[str]) -> Level:
    """Types in the form in which events hold them. A type may itself contain the ``=`` or ``,`` of ``NAME=A,B``."""
    members = ",".join(level.trial_types)
    if (whole := trial_type(f"{level.name}={members}")) in types:
        return Level(whole, (whole,))
    found = tuple(dict.fromkeys(map(trial_type, level.trial_types)))
    if not any(name in types for name in found) and trial_type(members) in types:
        found = (trial_type(members),)
    return Level(trial_type(level.name), found)


def _resolve_grouping(grouping: Grouping, levels: Sequence[str]) -> dict[str, tuple[int, ...]]:
    flag = f"--grouping {grouping.name}"
    groups = {group: [trial_type(member) for member in members] for group, members in grouping.groups}
    members = [member for group in groups.values() for member in group]
    if unknown := [member for member in members if member not in levels]:
        raise UsageError(f"{flag} names {listing(map(repr, unknown))}, but the levels are: {listing(levels)}.")
    if len(groups) < max(2, len(grouping.groups)) or not all(groups.values()) or len(set(members)) < len(members):
        raise UsageError(f"{flag} needs two or more groups, each with its own name and its own levels.")
    return {group: tuple(map(levels.index, names)) for group, names in groups.items()}


def _doubts(used: Sequence[str], types: Collection[str], subject: str) -> tuple[str, ...]:
    """Signs of a slip in spelling: a merged type that never occurs, and a control that looks like a level."""

    def outline(name: str) -> str:
        return file_label(name).lower().lstrip("0")

    notes = [f"No run of {subject} has the trial type {name!r}." for name in used if name not in types]
    alike = {outline(name): name for name in used}
    for name in sorted(set(types) - set(used)):
        if twin := alike.get(outline(name)):
            notes.append(
                f"The trial type {name!r} is a control, though it looks like {twin!r}. "
                "If they are the same, merge them with --levels NAME=A,B."
            )
    return tuple(notes)
