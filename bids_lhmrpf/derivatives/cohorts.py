"""Which stored analyses belong together, and whether they can be compared."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.consistency import differences
from bids_lhmrpf.derivatives.folder.progress import started_participants
from bids_lhmrpf.derivatives.provenance import Provenance, Status, provenance_files, read_if_sound, read_provenance
from bids_lhmrpf.errors import DataError, MissingInputError, Problems
from bids_lhmrpf.inputs.bids.names import natural_order
from bids_lhmrpf.inputs.bids.resampling import split_space
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Selection
from bids_lhmrpf.spaces.names import NATIVE_SPACE

_URI, _UNFINISHED = "bids::", "unfinished"
_NATIVE_SPACES = (
    None, "T1w", "T2w", "anat", "ACPC", "fsnative", "func", "run", "session", "boldref", "sbref",
    "individual", "scanner", "orig", "native",
)  # fmt: skip

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cohort:
    """The participants' analyses of one task in one space. ``entities`` have no sub."""

    entities: dict[str, str]
    members: tuple[Provenance, ...]
    unfinished: tuple[Path, ...] = ()  # the provenance files of those left out

    @property
    def inputs(self) -> dict[str, str]:
        """As the group's provenance lists them."""
        members = {f"{_URI}{member.path.as_posix()}": member.fingerprint for member in self.members}
        return members | {f"{_URI}{path.as_posix()}": _UNFINISHED for path in self.unfinished}

    @property
    def warnings(self) -> tuple[str, ...]:
        labels = ", ".join(path.parts[0] for path in self.unfinished)
        return (f"Left out, since the participant level has not finished: {labels}.",) if labels else ()

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(member.entities["sub"] for member in self.members)

    @property
    def levels(self) -> list[str]:
        return self.members[0].settings["levels"]

    @property
    def is_native(self) -> bool:
        """Whether a site means a different place in each participant."""
        return self.entities.get("space") in _NATIVE_SPACES


def find_cohorts(output_dir: Path, selection: Selection) -> list[Cohort]:
    """The selected analyses in the folder. Unfinished ones are left out with a warning, unless asked for by name."""
    labels = selection.participants or sorted(started_participants(output_dir), key=natural_order)
    stored = [read_provenance(path) for label in labels for path in provenance_files(output_dir, label)]
    records = [record for record in stored if _is_selected(record.entities, selection)]
    finished = {record.participant for record in records if record.status != Status.STARTED}
    if stored and not records:
        choices = sorted({names.stem(names.without(record.entities, "sub")) for record in stored})
        raise MissingInputError(f"No analysis in {output_dir} matches the selection. It holds: {listing(choices)}.")
    absent = [f"sub-{label}" for label in selection.participants if label not in finished]
    if absent or not finished:
        raise MissingInputError(
            f"{output_dir} holds no finished analysis of {listing(absent) if absent else 'any participant'}. "
            "Run the participant level first, with the same output folder."
        )
    cohorts = [_cohort(members) for members in _by_task(records, selection.per_session)]
    problems = Problems()
    for cohort in cohorts:
        with problems.collect():
            _check_alike(output_dir, cohort)
    problems.raise_any()
    _warn_of_absentees(cohorts, records)
    return [cohort for cohort in cohorts if cohort.members]


def stored_cohort(output_dir: Path, record: Provenance) -> Cohort | None:
    """The cohort of an earlier group analysis, or None if any of its members has changed or gone."""
    members, unfinished = [], []
    for uri, fingerprint in record.inputs.items():
        path = Path(uri.removeprefix(_URI))
        if fingerprint == _UNFINISHED:
            unfinished.append(path)
        elif (member := read_if_sound(output_dir / path)) and member.fingerprint == fingerprint:
            members.append(member)
        else:
            return None
    return Cohort(record.entities, tuple(members), tuple(unfinished))


def _is_selected(entities: dict[str, str], selection: Selection) -> bool:
    """Sessions that were pooled cannot be taken apart again, so such an analysis matches any session."""
    space, res = split_space(selection.space, selection.res) if selection.space else (None, selection.res)
    own = entities.get("space", NATIVE_SPACE).lower()
    return (
        (not selection.tasks or entities["task"] in selection.tasks)
        and (not selection.sessions or entities.get("ses") in (None, *selection.sessions))
        and space in (None, own, own.partition("+")[0])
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


def _cohort(records: Sequence[Provenance]) -> Cohort:
    one_session = len({record.entities.get("ses") for record in records}) == 1
    entities = names.without(records[0].entities, "sub", *(() if one_session else ("ses",)))
    members = tuple(record for record in records if record.status != Status.STARTED)
    return Cohort(entities, members, tuple(record.path for record in records if record.status == Status.STARTED))


def _warn_of_absentees(cohorts: Sequence[Cohort], records: Sequence[Provenance]) -> None:
    """Someone who was analysed in another space or resolution would otherwise drop out of a group unnoticed."""
    everyone = dict.fromkeys(names.owner(record.participant) for record in records)
    for cohort in cohorts:
        present = {*map(names.owner, cohort.participants), *(path.parts[0] for path in cohort.unfinished)}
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
