"""Differences between participants that the group level would otherwise find, after all the fitting."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bids_lhmrpf.errors import UserError
from bids_lhmrpf.inputs.bids.advice import levels_flag
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MIN_LEVELS
from bids_lhmrpf.spaces.files import content_mark, same_content
from bids_lhmrpf.spaces.names import is_individual
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from bids_lhmrpf.workflow.plan import Plan

_Members = list[str]  # such as sub-01


@dataclass
class _Cohort:
    """The analyses of one task, by what they have in common."""

    levels: dict[tuple[str, ...], _Members] = field(default_factory=dict)
    tasks: dict[tuple[str, ...], _Members] = field(default_factory=dict)
    resamplings: dict[str, _Members] = field(default_factory=dict)
    grids: dict[str, list[tuple[Space, _Members]]] = field(default_factory=dict)  # of each resampling


class StudyCheck:
    """Takes the participants' plans one at a time, and keeps little of each."""

    def __init__(self) -> None:
        self._cohorts: dict[str, _Cohort] = {}
        self._files: dict[bytes, tuple[str, Path]] = {}
        self._copies: list[str] = []

    def add(self, plans: Sequence[Plan]) -> None:
        for plan in plans:
            entities = dict(plan.entities)
            cohort = self._cohorts.setdefault(f"task-{entities.pop('task')}", _Cohort())
            who = "_".join(f"{key}-{entities.pop(key)}" for key in ("sub", "ses") if key in entities)
            resampling = "_".join(f"{key}-{value}" for key, value in entities.items()) or "the runs' own space"
            cohort.levels.setdefault(plan.levels, []).append(who)
            cohort.tasks.setdefault(plan.tasks, []).append(who)
            cohort.resamplings.setdefault(resampling, []).append(who)
            if not is_individual(entities.get("space")):
                grids = cohort.grids.setdefault(resampling, [])
                if not any(space.same_as(plan.space) for space, _ in grids):
                    grids.append((plan.space, []))
                next(members for space, members in grids if space.same_as(plan.space)).append(who)
            self._note_copies(plan, who)

    def warnings(self) -> list[str]:
        notes = [f"In {task}, {text}" for task, cohort in self._cohorts.items() for text in _differences(cohort)]
        if self._copies:
            notes.append(
                f"Some runs are copies of another analysis's, and would count twice: {listing(self._copies, most=5)}. "
                "Restore the right files, or give --exclude."
            )
        return notes

    def _note_copies(self, plan: Plan, who: str) -> None:
        for path in (run.files.bold[0] for run in plan.runs):
            with suppress(UserError, OSError):
                owner, first = self._files.setdefault(content_mark(path), (who, path))
                if owner != who and same_content(first, path):
                    self._copies.append(f"{path.name} is {first.name}")


def _differences(cohort: _Cohort) -> Iterator[str]:
    if len(cohort.levels) > 1:
        everything = dict.fromkeys(name for levels in cohort.levels for name in levels)
        shared = [name for name in everything if all(name in levels for levels in cohort.levels)]
        lacking = {listing(n for n in everything if n not in levels): who for levels, who in cohort.levels.items()}
        lacking.pop(listing(()), None)
        remedy = f"To compare those that everyone has, give {levels_flag(shared)}"
        yield (
            f"the participants differ in their levels, and the group level needs the same for all. "
            f"{_by(lacking, 'no ')}. "
            f"{remedy if len(shared) >= MIN_LEVELS else 'Merge or rename them with --levels NAME=A,B'}."
        )
    if len(cohort.tasks) > 1:
        yield (
            f"the participants differ in the tasks that are pooled. "
            f"{_by({listing(k): v for k, v in cohort.tasks.items()})}. "
            "Choose those that everyone has with --task-label, or leave some participants out with --exclude."
        )
    if len(cohort.resamplings) > 1:
        yield (
            f"the participants are in different spaces, which make separate groups. {_by(cohort.resamplings)}. "
            "Choose one with --space and --res."
        )
    for resampling, grids in cohort.grids.items():
        if len(grids) > 1:
            odd = [who for _, members in sorted(grids, key=lambda grid: -len(grid[1]))[1:] for who in members]
            described = {f"grid {n} ({_describe(space)})": members for n, (space, members) in enumerate(grids, 1)}
            yield (
                f"the participants lie on different grids in {resampling}, so their maps cannot be averaged. "
                f"{_by(described)}. Have fMRIPrep resample everyone alike (as with MNI152NLin2009cAsym:res-2) "
                f"and choose that with --res, or give --exclude {' '.join(odd)}."
            )


def _by(members: Mapping[str, _Members], prefix: str = "") -> str:
    return "; ".join(f"{listing(who, most=8)}: {prefix}{what}" for what, who in list(members.items())[:8])


def _describe(space: Space) -> str:
    return str(space.grid) if isinstance(space, VolumeSpace) else f"{space.size:,} nodes"
