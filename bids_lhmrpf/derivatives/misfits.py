"""Participants whose own data keep them out of a group: other default levels, or another grid.

The rest still make a group. Settings that the user chose differently are another matter, and are an error.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from bids_lhmrpf.derivatives.folder.consistency import differences
from bids_lhmrpf.derivatives.provenance import Provenance
from bids_lhmrpf.derivatives.stored_fit import load_fit, load_space

OTHER_LEVELS, OTHER_GRID = "other levels", "another grid"
_FOLLOW_THE_DATA = ("levels", "trial_types", "groupings", "factors", "tasks")
_SMALLEST_GROUP = 2

_Trait = TypeVar("_Trait")


def find_misfits(output_dir: Path, members: Sequence[Provenance], native: bool) -> dict[Path, str]:
    """Why each is left out, by the path of their provenance. Nobody is, unless two or more remain."""
    misfits = {}
    odd = _outside_largest(members, lambda member: member, lambda one, other: not differences(one, other))
    if odd and _differ_only_by_data(output_dir, members):
        misfits = {member.path: OTHER_LEVELS for member in odd}
    if not native:
        rest = [member for member in members if member.path not in misfits]
        odd = _outside_largest(rest, lambda one: load_space(output_dir / one.fits[0]), lambda a, b: a.same_as(b))
        misfits |= {member.path: OTHER_GRID for member in odd}
    return misfits


def share_a_grid(output_dir: Path, members: Sequence[Provenance]) -> bool:
    first = load_space(output_dir / members[0].fits[0])
    return all(first.same_as(load_space(output_dir / member.fits[0])) for member in members[1:])


def _outside_largest(
    members: Sequence[Provenance], trait: Callable[[Provenance], _Trait], alike: Callable[[_Trait, _Trait], bool]
) -> list[Provenance]:
    kinds: list[tuple[_Trait, list[Provenance]]] = []
    for member in members:
        own = trait(member)
        if not any(alike(example, own) for example, _ in kinds):
            kinds.append((own, []))
        next(those for example, those in kinds if example is own or alike(example, own)).append(member)
    largest = max((those for _, those in kinds), key=len, default=[])
    return [member for member in members if member not in largest] if len(largest) >= _SMALLEST_GROUP else []


def _differ_only_by_data(output_dir: Path, members: Sequence[Provenance]) -> bool:
    """A level that someone has as a control, or under another name or order, was chosen differently."""
    if any(differences(members[0], member, ignoring=_FOLLOW_THE_DATA) for member in members):
        return False
    everything = {name for member in members for name in member.settings["levels"]}
    first = members[0].settings
    for member in members:
        own, runs = member.settings, load_fit(output_dir / member.fits[0]).runs
        shared = [name for name in own["levels"] if name in first["levels"]]
        if (
            shared != [name for name in first["levels"] if name in shared]
            or any(own["trial_types"][name] != first["trial_types"][name] for name in shared)
            or own["groupings"].keys() != first["groupings"].keys()
            or (own["levels"] == first["levels"] and own["groupings"] != first["groupings"])
            or any(name in run.columns for name in everything - set(own["levels"]) for run in runs)
            or any(types != [name] for name, types in own["trial_types"].items() if name not in shared)
        ):
            return False
    return True
