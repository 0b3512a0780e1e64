"""One participant's part of the output folder, or the group's: what may be kept, resumed or replaced."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder import staging
from bids_lhmrpf.derivatives.folder.atomic import output_errors, remove_leftovers, write_text
from bids_lhmrpf.derivatives.folder.locks import locked
from bids_lhmrpf.derivatives.folder.progress import has_outputs
from bids_lhmrpf.derivatives.loading import fitted_analyses
from bids_lhmrpf.derivatives.provenance import (
    EDITION,
    Provenance,
    Status,
    provenance_files,
    read_if_sound,
    read_provenance,
    write_provenance,
)
from bids_lhmrpf.derivatives.stored_fit import load_fit, stored_fingerprint
from bids_lhmrpf.errors import OutputError

_CHANGES_SHOWN = 5

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Conflict:
    """Results that stand in the way of an analysis. ``files`` are relative to the output folder."""

    files: tuple[Path, ...]
    changes: tuple[str, ...]
    earlier: Provenance | None = None


@dataclass(frozen=True)
class Destination:
    """Where one analysis is being written: ``root`` is the output folder, or its hidden staging copy."""

    root: Path
    record: Provenance
    conflicts: tuple[Conflict, ...] = ()

    @classmethod
    def of(cls, root: Path, path: Path) -> "Destination | None":
        """That of the analysis whose provenance lies at ``path``, if one does."""
        stored = read_if_sound(root / path)
        return cls(root, stored) if stored else None

    def is_written(self) -> bool:
        stored = read_if_sound(self.root / self.record.path)
        if stored is None or stored.edition < EDITION:
            return False
        return has_outputs(self.root, stored) and all(map(self.has_fit, self.record.regions))

    def fit_path(self, region: str) -> Path:
        return self.root / names.fit_path(self.record.entities, region)

    def has_fit(self, region: str) -> bool:
        return stored_fingerprint(self.fit_path(region)) == self.record.fingerprint

    def mark_written(self, files: Sequence[Path]) -> None:
        sizes = {path.name: (self.root / path).stat().st_size for path in sorted(files)}
        write_provenance(self.root, replace(self.record, status=Status.WRITTEN, files=sizes, edition=EDITION))

    def mark_outdated(self) -> None:
        """Before a fit is changed in place, so that its tables are made again even if this job is killed."""
        write_provenance(self.root, replace(read_provenance(self.root / self.record.path), edition=0))


@dataclass(frozen=True)
class Workspace:
    """Made by ``open_workspace``, which holds the lock that all of its methods rely on."""

    output_dir: Path
    participant: str | None

    def begin(self, records: Sequence[Provenance], overwrite: bool) -> list[Destination]:
        """Say where each analysis goes. One that replaces another goes to the staging folder, or is refused."""
        hidden = staging.staging_root(self.output_dir, self.participant)
        destinations = []
        for record in records:
            conflicts = self.conflicts(record, records)
            if conflicts and not overwrite:
                raise OutputError(_refusal(self.output_dir / record.path.parent, record, conflicts))
            destinations.append(Destination(hidden if conflicts else self.output_dir, record, conflicts))
        self._drop_abandoned(destinations)
        for destination in destinations:
            stored = read_if_sound(destination.root / destination.record.path)
            if stored is None or stored.stamps[0] != destination.record.stamps[0]:
                write_provenance(destination.root, destination.record)
        return destinations

    def commit(self, destinations: Sequence[Destination]) -> None:
        """Put the staged analyses, now complete, in place of those that they replace."""
        staged = [read_provenance(one.root / one.record.path) for one in destinations if one.conflicts]
        if staged:
            old = [
                path for destination in destinations for conflict in destination.conflicts for path in conflict.files
            ]
            new = [path for record in staged for path in (*record.outputs, record.path)]
            logger.info("Replacing the earlier results of %s.", names.owner(self.participant))
            staging.replace_results(self.output_dir, self.participant, [self._report, *old], new)

    def report_is_current(self, options: dict[str, Any]) -> bool:
        records = fitted_analyses(self.output_dir, self.participant)
        drawn = all(record.status == Status.FINISHED and record.report == options for record in records)
        return drawn and (self.output_dir / self._report).is_file()

    def finish(self, report: str, options: dict[str, Any]) -> None:
        """Write the report, which covers every written analysis, and mark them finished."""
        write_text(self.output_dir / self._report, report)
        for record in fitted_analyses(self.output_dir, self.participant):
            if (finished := replace(record, status=Status.FINISHED, report=options)) != record:
                write_provenance(self.output_dir, finished)

    def conflicts(self, record: Provenance, wanted: Sequence[Provenance]) -> tuple[Conflict, ...]:
        """Other results under the record's names, and the same task with its sessions pooled the other way.

        The same analysis made by another release counts, so that no fits of two releases are ever mixed.
        """
        found = [self._same_names(record)]
        for path in provenance_files(self.output_dir, self.participant):
            other = read_if_sound(path)
            if other and all(other.path != one.path for one in wanted) and _pooled_otherwise(other, record):
                how = "one session" if "ses" in other.entities else "the sessions pooled"
                files = owned_files(self.output_dir, other)
                change = f"{names.stem(other.entities)} has {how}"
                found.append(Conflict((other.path, *files), (change,), other) if files else None)
        return tuple(filter(None, found))

    def _same_names(self, record: Provenance) -> Conflict | None:
        earlier = read_if_sound(self.output_dir / record.path)
        files = owned_files(self.output_dir, earlier or record)
        fits = [self.output_dir / path for path in files if path.suffix == ".npz"]
        stamps = [stored_fingerprint(path) for path in fits]
        fits_agree = all(stamp in (None, record.fingerprint) for stamp in stamps)
        known = earlier.fingerprint == record.fingerprint if earlier else record.fingerprint in stamps
        sound = (load_fit(path) for path, stamp in zip(fits, stamps, strict=True) if stamp)
        outdated = any(one.version != record.version for one in ([earlier] if earlier else sound))
        if not files or (known and fits_agree and not outdated):
            return None
        changes = record.changes_from(earlier) if earlier else [f"{record.path.name} is absent or damaged"]
        return Conflict((record.path, *files), tuple(changes or ["its regions or stored fits differ"]), earlier)

    def _drop_abandoned(self, destinations: Sequence[Destination]) -> None:
        """Forget staged work that is not wanted now, and analyses that failed before they had any result."""
        hidden = staging.staging_root(self.output_dir, self.participant)
        wanted = {destination.record.stamps[0] for destination in destinations if destination.conflicts}
        staged = [read_if_sound(path) for path in provenance_files(hidden, self.participant)]
        if not staged or not all(record and record.stamps[0] in wanted for record in staged):
            staging.discard_staging(self.output_dir, self.participant)
        for path in provenance_files(self.output_dir, self.participant):
            record = read_if_sound(path)
            if record and record.status == Status.STARTED and not owned_files(self.output_dir, record):
                with output_errors(path):
                    path.unlink()

    @property
    def _report(self) -> Path:
        return names.report_path(self.participant)


@contextmanager
def open_workspace(output_dir: Path, participant: str | None) -> Iterator[Workspace]:
    """Lock a participant's results (the group's, for None), and tidy up after any job that was killed there."""
    with locked(output_dir, names.owner(participant)):
        remove_leftovers(output_dir / names.owner(participant))
        remove_leftovers(output_dir / names.report_path(participant))
        staging.finish_replacing(output_dir, participant)
        yield Workspace(output_dir, participant)


def owned_files(root: Path, record: Provenance) -> list[Path]:
    """An analysis' files that exist. Until it has listed them, they are known by the form of their names."""
    if record.status != Status.STARTED:
        return [path for path in record.outputs if (root / path).exists()]
    beside = sorted(path.name for path in (root / record.path.parent).glob("*"))
    return [record.path.with_name(name) for name in beside if names.belongs_to(record.entities, name)]


def _pooled_otherwise(one: Provenance, other: Provenance) -> bool:
    same_task = names.without(one.entities, "ses") == names.without(other.entities, "ses")
    return same_task and ("ses" in one.entities) != ("ses" in other.entities)


def _refusal(folder: Path, record: Provenance, conflicts: Sequence[Conflict]) -> str:
    changes = [change for conflict in conflicts for change in conflict.changes]
    if len(changes) > _CHANGES_SHOWN:
        changes[_CHANGES_SHOWN:] = [f"and {len(changes) - _CHANGES_SHOWN} more"]
    same_fit = all(one.earlier and one.earlier.stamps[0] in record.stamps[1:] for one in conflicts)
    return "\n".join(
        [
            f"{folder} holds another analysis of {names.stem(record.entities)}, with other settings or inputs:",
            *(f"- {change}" for change in changes),
            "Add --overwrite to replace it, or choose another output folder.",
            *["Only the rate differs, so --overwrite keeps the stored fit and takes seconds."] * same_fit,
        ]
    )
