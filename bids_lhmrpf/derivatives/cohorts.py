"""Which stored analyses belong together, and whether they can be compared."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.consistency import differences
from bids_lhmrpf.derivatives.folder.progress import started_participants
from bids_lhmrpf.derivatives.misfits import OTHER_GRID, OTHER_LEVELS, find_misfits
from bids_lhmrpf.derivatives.provenance import Provenance, Status, provenance_files, read_if_sound, read_provenance
from bids_lhmrpf.errors import DataError, MissingInputError, Problems
from bids_lhmrpf.inputs.bids.exclusions import is_excluded
from bids_lhmrpf.inputs.bids.names import Name, natural_order, parse_all
from bids_lhmrpf.inputs.bids.resampling import is_preprocessed_bold, split_space
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Selection
from bids_lhmrpf.spaces.names import NATIVE_SPACE, is_individual, is_same_space

_URI, _UNFINISHED = "bids::", "unfinished"
_REASONS = {
    _UNFINISHED: "the participant level has not finished: {}.",
    OTHER_LEVELS: "their levels or pooled tasks are not those of most participants: {}. To include them, run everyone "
    "again with --overwrite, and the --levels or --task-label that a --dry-run suggests.",
    OTHER_GRID: "they lie on different grids from most participants: {}. To include them, have fMRIPrep resample "
    "everyone alike, as with MNI152NLin2009cAsym:res-2.",
}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cohort:
    """The participants' analyses of one task in one space. ``entities`` have no sub."""

    entities: dict[str, str]
    members: tuple[Provenance, ...]
    left_out: dict[Path, str] = field(default_factory=dict)  # why, by each one's provenance file

    @property
    def inputs(self) -> dict[str, str]:
        """As the group's provenance lists them."""
        members = {f"{_URI}{member.path.as_posix()}": member.stamps[0] for member in self.members}
        return members | {f"{_URI}{path.as_posix()}": reason for path, reason in self.left_out.items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        labels = {why: [path.parts[0] for path, own in self.left_out.items() if own == why] for why in _REASONS}
        return tuple(f"Left out, since {_REASONS[why].format(', '.join(who))}" for why, who in labels.items() if who)

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(member.entities["sub"] for member in self.members)

    @property
    def levels(self) -> list[str]:
        return self.members[0].settings["levels"]

    @property
    def is_native(self) -> bool:
        """Whether a site means a different place in each participant."""
        return is_individual(self.entities.get("space"))


def find_cohorts(output_dir: Path, selection: Selection) -> list[Cohort]:
    """The selected analyses in the folder. Unfinished ones are left out with a warning, unless asked for by name."""
    labels = selection.participants or sorted(started_participants(output_dir), key=natural_order)
    stored = [read_provenance(path) for label in labels for path in provenance_files(output_dir, label)]
    records = [record for record in stored if is_selected(record, selection)]
    if stored and not records:
        choices = sorted({names.stem(names.without(record.entities, "sub")) for record in stored})
        raise MissingInputError(f"No analysis in {output_dir} matches the selection. It holds: {listing(choices)}.")
    excluded = {record.participant for record in records if _is_excluded(record, selection)}
    records = [record for record in records if not _is_excluded(record, selection)]
    finished = {record.participant for record in records if record.status != Status.STARTED}
    named = [
        label for label in selection.participants if label not in excluded and f"sub-{label}" not in selection.exclude
    ]
    absent = [f"sub-{label}" for label in named if label not in finished]
    if absent or not finished:
        raise MissingInputError(
            f"{output_dir} holds no finished analysis of {listing(absent) if absent else 'any participant'}. "
            "Run the participant level first, with the same output folder."
        )
    cohorts = [_cohort(output_dir, members) for members in _by_task(records, selection.per_session)]
    problems = Problems()
    for cohort in cohorts:
        with problems.collect():
            _check_alike(output_dir, cohort)
    problems.raise_any()
    _warn_of_absentees(cohorts, records)
    return [cohort for cohort in cohorts if cohort.members]


def stored_cohort(output_dir: Path, record: Provenance, any_rate: bool = False) -> Cohort | None:
    """The cohort of an earlier group analysis, or None if any of its members has changed or gone.

    With ``any_rate``, a member that was only decided at another rate has not changed.
    """
    members, left_out = [], {}
    for uri, stamp in record.inputs.items():
        path = Path(uri.removeprefix(_URI))
        if stamp in _REASONS:
            left_out[path] = stamp
        elif (member := read_if_sound(output_dir / path)) and stamp in member.stamps[: None if any_rate else 1]:
            members.append(member)
        else:
            return None
    return Cohort(record.entities, tuple(members), left_out)


def used_runs(record: Provenance) -> list[Name]:
    """The BOLD files that an analysis read."""
    sources = parse_all(Path(source.rpartition(":")[2]) for source in record.inputs)
    return list(filter(is_preprocessed_bold, sources))


def _is_excluded(record: Provenance, selection: Selection) -> bool:
    runs = used_runs(record) if selection.exclude else []
    return bool(runs) and all(is_excluded(run, selection.exclude) for run in runs)


def is_selected(record: Provenance, selection: Selection) -> bool:
    """Sessions that were pooled cannot be taken apart again, so such an analysis matches any session."""
    space, res = split_space(selection.space, selection.res) if selection.space else (None, selection.res)
    entities, pooled = record.entities, record.settings.get("tasks", ())
    own = entities.get("space", NATIVE_SPACE).lower()
    return (
        (
            not selection.tasks
            or entities["task"] in selection.tasks
            or (selection.pool_tasks and set(pooled) <= set(selection.tasks))
        )
        and (bool(pooled) or not selection.pool_tasks)
        and (not selection.sessions or entities.get("ses") in (None, *selection.sessions))
        and (space in (None, own.partition("+")[0]) or is_same_space(str(space), own))
        and res in (None, entities.get("res", "native"), entities.get("den"))
    )


def _by_task(records: Sequence[Provenance], per_session: bool) -> list[list[Provenance]]:
    """Sessions are kept apart where anyone has several: a participant must count only once."""
    tasks = _divide(records, "sub", "ses")
    return [
        members
        for task in tasks
        for members in (
            _divide(task, "sub") if per_session or len({one.participant for one in task}) < len(task) else [task]
        )
    ]


def _divide(records: Sequence[Provenance], *ignored: str) -> list[list[Provenance]]:
    parts: dict[str, list[Provenance]] = {}
    for record in records:
        parts.setdefault(names.stem(names.without(record.entities, *ignored)), []).append(record)
    return [parts[key] for key in sorted(parts)]


def _cohort(output_dir: Path, records: Sequence[Provenance]) -> Cohort:
    one_session = len({record.entities.get("ses") for record in records}) == 1
    entities = names.without(records[0].entities, "sub", *(() if one_session else ("ses",)))
    left_out = {record.path: _UNFINISHED for record in records if record.status == Status.STARTED}
    finished = [record for record in records if record.path not in left_out]
    left_out |= find_misfits(output_dir, finished, is_individual(entities.get("space")))
    return Cohort(entities, tuple(record for record in records if record.path not in left_out), left_out)


def _warn_of_absentees(cohorts: Sequence[Cohort], records: Sequence[Provenance]) -> None:
    """Someone who was analysed in another space or resolution would otherwise drop out of a group unnoticed."""
    everyone = dict.fromkeys(names.owner(record.participant) for record in records)
    for cohort in cohorts:
        present = {*map(names.owner, cohort.participants), *(path.parts[0] for path in cohort.left_out)}
        if absent := [name for name in everyone if name not in present]:
            logger.warning("The group of %s lacks %s: no such analysis.", names.stem(cohort.entities), listing(absent))


def _check_alike(output_dir: Path, cohort: Cohort) -> None:
    unlike: dict[str, list[str]] = {}
    for member in cohort.members[1:]:
        if changes := differences(cohort.members[0], member):
            unlike.setdefault("; ".join(changes), []).append(f"sub-{member.participant}")
    if unlike:
        first = f"sub-{cohort.participants[0]}"
        lines = [
            f"The analyses of {names.stem(cohort.entities)} in {output_dir} differ in their levels or settings:",
            *(f"- {first} against {listing(labels)}: {changes}" for changes, labels in unlike.items()),
            "Run them again alike with --overwrite, or choose those that match with --participant-label.",
        ]
        raise DataError("\n".join(lines))
