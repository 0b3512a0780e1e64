"""From the names that a source has to the levels that are compared, and groupings of those."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.bids.factor import expand_levels, resolve_factor
from bids_lhmrpf.inputs.bids.wildcards import matching
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.labels import check_pair_labels, file_labels
from bids_lhmrpf.limits import MAX_LEVELS, MIN_LEVELS
from bids_lhmrpf.settings import Factor, Grouping, Level

_NUMBERED = re.compile(r"(.*?[\W_])[A-Za-z]*\d+|(.*[^\W\d])\d+")


def parse_levels(levels: Any) -> tuple[Level, ...]:
    """From Python's form: a list of names, or a mapping from each name to the types or wildcards that it merges."""
    if levels is None:
        return ()
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        raise UsageError(
            f"levels must be like ['face', 'house'] or {{'face': 'face*', 'place': [...]}}, not {levels!r}."
        )
    pairs = levels.items() if isinstance(levels, Mapping) else [(name, name) for name in levels]
    if not (parsed := tuple(Level(str(name), as_names(types)) for name, types in pairs)):
        raise UsageError("levels is empty. Name the conditions to compare, or leave it out to compare them all.")
    return parsed


def as_names(given: Any) -> tuple[str, ...]:
    """One name, or several."""
    return tuple(map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))


def choose_levels(
    asked: Sequence[Level],
    types: Sequence[str],
    source: str,
    others: Collection[str] = (),
    refused: Mapping[str, str] | None = None,
) -> tuple[Level, ...]:
    """With nothing ``asked``, each of ``types`` is a level, in order.

    ``others`` can be levels if they are named, or match a wildcard that matches no type.
    ``refused`` cannot, each for the reason given.
    """
    refused, known = refused or {}, [*types, *others]
    named = [trial_type(name) for level in asked for name in level.trial_types]
    if barred := [name for name in named if name in refused and name not in known]:
        why = refused[barred[0]]
        raise DataError(f"In {source}, {barred[0]!r} cannot be compared: {why}. {_choices(types, refused)}")
    beyond = (name for name in named if name in others or not matching(name, types))
    offered = [*types, *(found for name in beyond for found in matching(name, others))]
    levels = expand_levels(Factor(tuple(asked)), offered) if asked else tuple(Level(name, (name,)) for name in types)
    for level in levels:
        if absent := [name for name in level.trial_types if name not in known] or [level.name] * (
            not level.trial_types
        ):
            raise DataError(
                f"No run of {source} has the condition {listing(map(repr, absent))}. {_choices(types, refused)}"
            )
    if not MIN_LEVELS <= len(levels) <= MAX_LEVELS:
        remedy = "Choose or merge them with levels" + (f", as in {hint}" if (hint := merging_hint(types)) else "")
        raise DataError(
            f"From {MIN_LEVELS} to {MAX_LEVELS} levels can be compared, and {source} gives {len(levels)}. "
            f"{_choices(types, refused)} "
            + (f"{remedy}." if len(types) >= MIN_LEVELS else "Model at least two, each against the baseline.")
        )
    used = [name for level in levels for name in level.trial_types]
    if twice := sorted({name for name in used if used.count(name) > 1}):
        raise UsageError(f"The levels use {listing(twice)} more than once. A condition can belong to one level only.")
    return levels


def merging_hint(types: Sequence[str]) -> str | None:
    """How to merge names that differ only in a closing number, as those of single trials or of runs do."""
    stems = dict.fromkeys(found[1] or found[2] if (found := _NUMBERED.fullmatch(name)) else "" for name in types)
    if (
        "" in stems
        or not MIN_LEVELS <= len(stems) < len(types)
        or any(len(matching(f"{stem}*", types)) < 2 for stem in stems)
    ):
        return None
    merged = {re.sub(r"[\W_]+$", "", stem): f"{stem}*" for stem in list(stems)[:2]}
    flags = " ".join(f"'{name}={pattern}'" for name, pattern in merged.items())
    return f"levels={merged} or --levels {flags}" + ", and so on" * (len(stems) > 2)


def level_labels(names: Sequence[str], remedy: str) -> tuple[str, ...]:
    """The levels' forms in file names."""
    labels = file_labels(names, "level", remedy)
    check_pair_labels(names, remedy)
    return labels


def with_groupings(estimates: Estimates, groupings: tuple[Grouping, ...], factors: tuple[str, ...] = ()) -> Estimates:
    """``factors`` name those of the groupings whose crossing the levels are."""
    if unknown := [name for name in factors if name not in [grouping.name for grouping in groupings]]:
        raise UsageError(f"The factor {unknown[0]!r} is no grouping. Give a grouping that holds its values' levels.")
    if not groupings:
        return estimates
    levels, context = estimates.levels, estimates.context
    asked = Factor(tuple(Level(name, (name,)) for name in levels), groupings=groupings, factors=factors)
    found = resolve_factor(asked, levels, "the estimates")
    context = replace(context, groupings=found.groupings, grouping_labels=tuple(found.grouping_labels.values()))
    values = {
        name: {level: value for value, members in context.group_members[name].items() for level in members}
        for name in factors
    }
    design = {key: value for key, value in (context.design | {"factors": values}).items() if value or key != "factors"}
    return replace(estimates, context=replace(context, design=design))


def _choices(types: Sequence[str], refused: Mapping[str, str]) -> str:
    reasons: dict[str, list[str]] = {}
    for name, reason in refused.items():
        reasons.setdefault(reason, []).append(name)
    passed = "".join(
        f" Passed over, since {why}: {listing(map(repr, names), most=5)}." for why, names in reasons.items()
    )
    return f"Its conditions are: {listing(map(repr, types))}.{passed}"
