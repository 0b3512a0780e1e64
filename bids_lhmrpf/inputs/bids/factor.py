"""From the trial types that occur to the levels that are compared. Every other type is a control."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bids_lhmrpf.errors import DataError, Problems, UsageError
from bids_lhmrpf.inputs.bids.events import ConditionsError, trial_type
from bids_lhmrpf.inputs.bids.wildcards import is_pattern, matching
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.labels import check_pair_labels, file_label, file_labels
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.settings import Factor, Grouping, Level

_RENAME = "Rename with --levels NAME=TYPE."

Groups = dict[str, tuple[int, ...]]  # by name, the indices of each group's levels


@dataclass(frozen=True)
class ResolvedFactor:
    """The levels of one analysis.

    Attributes:
        levels: With the trial types that wildcards stand for here.
        definitions: Each level's types as they were asked for, which is the same for every participant.
        groupings: Each factor is one, whose groups are its values and hold every level.
        factors: The names of those groupings that are factors.
    """

    levels: tuple[Level, ...]
    level_labels: tuple[str, ...]
    definitions: tuple[tuple[str, ...], ...]
    groupings: dict[str, Groups]
    grouping_labels: dict[str, str]
    factors: tuple[str, ...]
    warnings: tuple[str, ...]


def resolve_factor(factor: Factor, types: Collection[str], subject: str) -> ResolvedFactor:
    """Hold what was asked for against the ``types`` in the events of ``subject``.

    Where the factors are columns, ``types`` maps each cell's name to its values in them.
    """
    asked = _asked_levels(factor, types)
    levels = _expand(asked, types)
    choices = f"Its {'cells' if factor.has_cells else 'values'} of {' by '.join(factor.columns)} are: "
    choices += f"{listing(sorted(types))}."
    if (absent := [level.name for level in levels if not any(name in types for name in level.trial_types)]) and (
        len(levels) <= MAX_LEVELS
    ):
        raise ConditionsError(f"No run of {subject} has the level {listing(map(repr, absent))}. {choices}")
    if not MIN_LEVELS <= len(levels) <= MAX_LEVELS:
        raise ConditionsError(
            f"From {MIN_LEVELS} to {MAX_LEVELS} levels can be compared, and {subject} has {len(levels)}. {choices} "
            "Choose with --levels, --condition-column or --task-label; --levels 'NAME=PATTERN*' merges types."
        )
    used = [name for level in levels for name in level.trial_types]
    if twice := sorted({name for name in used if used.count(name) > 1}):
        raise UsageError(f"--levels uses {listing(twice)} more than once. A trial type can belong to one level only.")

    problems = Problems()
    names = [level.name for level in levels]
    with problems.collect():
        labels = file_labels(names, "level", _RENAME)
        check_pair_labels(names, _RENAME)
    with problems.collect():
        columns = factor.columns if factor.has_cells else ()
        titles = [*columns, *(grouping.name for grouping in factor.groupings)]
        grouping_labels = dict(zip(titles, file_labels(titles, "grouping", "Rename it."), strict=True))
        groupings = _factor_groupings(columns, levels, types, subject) if isinstance(types, Mapping) else {}
        groupings |= {grouping.name: _resolve_grouping(grouping, names) for grouping in factor.groupings}
        _check_crossed({name: groupings[name] for name in factor.factors}, names)
    problems.raise_any()
    definitions = tuple(level.trial_types for level in asked)
    doubts = _doubts(definitions, used, types, subject)
    return ResolvedFactor(levels, labels, definitions, groupings, grouping_labels, factor.factors, doubts)


def expand_levels(factor: Factor, types: Collection[str]) -> tuple[Level, ...]:
    """The levels with what their wildcards stand for, before any check."""
    return _expand(_asked_levels(factor, types), types)


def count_levels(factor: Factor, types: Collection[str]) -> int:
    """How many of the factor's levels occur among ``types``."""
    return sum(any(name in types for name in level.trial_types) for level in expand_levels(factor, types))


def _asked_levels(factor: Factor, types: Collection[str]) -> list[Level]:
    """A wildcard with no ``NAME=`` gives a level for each type that it matches, and that is not named elsewhere."""
    given = [_resolve_level(level, types) for level in factor.levels]
    named = {name for level in given for name in level.trial_types if name in types}
    levels = []
    for level in given:
        bare = level.trial_types == (level.name,) and level.name not in types
        found = [name for name in matching(level.name, types) if name not in named] if bare else []
        levels += [Level(name, (name,)) for name in found] or [level]
    return levels or [Level(name, (name,)) for name in sorted(types)]


def _resolve_level(level: Level, types: Collection[str]) -> Level:
    """Types in the form in which events hold them. A type may itself contain the ``=`` or ``,`` of ``NAME=A,B``."""
    members = ",".join(level.trial_types)
    if (whole := trial_type(f"{level.name}={members}")) in types:
        return Level(whole, (whole,))
    found = tuple(dict.fromkeys(map(trial_type, level.trial_types)))
    if not any(name in types for name in found) and trial_type(members) in types:
        found = (trial_type(members),)
    return Level(trial_type(level.name), found)


def _expand(levels: Sequence[Level], types: Collection[str]) -> tuple[Level, ...]:
    """A type that some level names exactly is taken by no wildcard."""
    named = {name for level in levels for name in level.trial_types if name in types}

    def stands_for(member: str) -> list[str]:
        if member in types or not is_pattern(member):
            return [member]
        return [name for name in matching(member, types) if name not in named]

    return tuple(
        Level(level.name, tuple(dict.fromkeys(name for member in level.trial_types for name in stands_for(member))))
        for level in levels
    )


def _factor_groupings(
    columns: Sequence[str], levels: Sequence[Level], cells: Mapping[str, tuple[str, ...]], subject: str
) -> dict[str, Groups]:
    """A level that merges cells has a merged value, such as 5+6."""
    groupings = {}
    for position, column in enumerate(columns):
        values = [tuple(sorted({cells[name][position] for name in one.trial_types if name in cells})) for one in levels]
        distinct = list(dict.fromkeys(values))
        if len(distinct) < 2:
            raise DataError(
                f"The factor {column} has only the value {'+'.join(values[0])} in the levels of {subject}. "
                "Leave it out of --factors."
            )
        if sum(map(len, distinct)) > len({value for merged in distinct for value in merged}):
            raise UsageError(
                f"--levels merges the values of the factor {column} in ways that overlap: "
                f"{listing(map('+'.join, distinct))}. Merge the same values throughout."
            )
        groupings[column] = {
            "+".join(merged): tuple(index for index, own in enumerate(values) if own == merged) for merged in distinct
        }
    return groupings


def _resolve_grouping(grouping: Grouping, levels: Sequence[str]) -> Groups:
    flag = f"--grouping {grouping.name}"
    asked = {group: [trial_type(member) for member in members] for group, members in grouping.groups}
    if unknown := [member for members in asked.values() for member in members if not matching(member, levels)]:
        raise UsageError(f"{flag} names {listing(map(repr, unknown))}, but the levels are: {listing(levels)}.")
    groups = _expand([Level(group, tuple(members)) for group, members in asked.items()], levels)
    members = [name for group in groups for name in group.trial_types]
    empty = not all(group.trial_types for group in groups)
    if len(groups) < max(2, len(grouping.groups)) or empty or len(set(members)) < len(members):
        raise UsageError(f"{flag} needs two or more groups, each with its own name and its own levels.")
    return {group.name: tuple(map(levels.index, group.trial_types)) for group in groups}


def _check_crossed(factors: Mapping[str, Groups], levels: Sequence[str]) -> None:
    """Every level has a value of each factor, and no two have all the same."""
    seen: dict[tuple[str | None, ...], str] = {}
    for index, level in enumerate(levels if factors else ()):
        cell = tuple(next((key for key in groups if index in groups[key]), None) for groups in factors.values())
        if None in cell:
            name = list(factors)[cell.index(None)]
            raise UsageError(f"--grouping {name} is a factor, so it must hold every level. It lacks {level}.")
        if seen.setdefault(cell, level) != level:
            raise UsageError(
                f"The levels {seen[cell]} and {level} differ in none of the --factors. Add a factor, or merge them."
            )


def _doubts(
    definitions: Sequence[Sequence[str]], used: Sequence[str], types: Collection[str], subject: str
) -> tuple[str, ...]:
    """Signs of a slip in spelling: a merged type that never occurs, and a control that looks like a level."""

    def outline(name: str) -> str:
        return file_label(name).lower().lstrip("0")

    asked = [member for members in definitions for member in members]
    notes = [f"No run of {subject} has the trial type {name!r}." for name in asked if not matching(name, types)]
    alike = {outline(name): name for name in used}
    patterns = [member for member in asked if member not in types and is_pattern(member)]
    for name in sorted(set(types) - set(used)):
        in_any_case = (pattern for pattern in patterns if matching(pattern.lower(), [name.lower()]))
        if twin := alike.get(outline(name)) or next(in_any_case, None):
            notes.append(
                f"The trial type {name!r} is a control, though it looks like {twin!r}. "
                "If they are the same, merge them with --levels NAME=A,B."
            )
    return tuple(notes)
