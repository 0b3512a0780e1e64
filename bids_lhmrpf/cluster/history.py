"""The record of earlier submissions: one numbered folder each, with its scripts and logs."""

import itertools
import json
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.derivatives.folder.atomic import output_errors, write_json
from bids_lhmrpf.derivatives.folder.progress import is_finished

_RECORD, _FORMAT = "tasks.json", 1


@dataclass(frozen=True)
class Array:
    """Task ``i`` analyses ``participants[i]``. On success it leaves the file sub-LABEL.done in ``folder``."""

    folder: Path
    participants: Sequence[str]
    flags: Sequence[str]
    job: str | None = None  # None where the script was only written
    cluster: str | None = None  # None for the one that the command runs on

    def save(self) -> None:
        content = {"format": _FORMAT, "job": self.job, "participants": self.participants, "flags": self.flags}
        write_json(self.folder / _RECORD, content | ({"cluster": self.cluster} if self.cluster else {}))

    def was_submitted(self, participant: str) -> bool:
        """Of a script that the user submitted, this is known only once the task has started and linked its log."""
        return bool(self.job) or (self.folder / f"sub-{participant}.log").is_symlink() or self.succeeded(participant)

    def succeeded(self, participant: str) -> bool:
        return (self.folder / f"sub-{participant}.done").exists()


def next_folder(output_dir: Path) -> Path:
    return _root(output_dir) / f"{max(map(_number, _folders(output_dir)), default=0) + 1:03}"


def new_folder(output_dir: Path) -> Path:
    """Make the next folder. Two submissions at once get different ones."""
    first = next_folder(output_dir)
    with output_errors(first):
        first.parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(_number(first)):
            with suppress(FileExistsError):
                (folder := first.with_name(f"{number:03}")).mkdir()
                break
    return folder


def earlier_arrays(output_dir: Path) -> list[Array]:
    """Oldest first. These are logs, which a user may delete, so a record that cannot be read is passed over."""
    arrays = []
    for folder in _folders(output_dir):
        with suppress(OSError, ValueError, LookupError, TypeError):
            record = json.loads((folder / _RECORD).read_bytes())
            if record["format"] == _FORMAT:
                participants, flags = list(record["participants"]), list(record["flags"])
                arrays.append(Array(folder, participants, flags, record["job"], record.get("cluster")))
    return arrays


def in_queue(arrays: Sequence[Array], live: Callable[[Array], Collection[str]]) -> dict[str, str]:
    """The id of each participant's latest task that is among those ``live`` on its array's cluster."""
    return {
        participant: f"{array.job}_{index}"
        for array in arrays
        for index, participant in enumerate(array.participants)
        if f"{array.job}_{index}" in live(array)
    }


def finished(output_dir: Path, participants: Sequence[str], flags: Sequence[str]) -> set[str]:
    """Those whose results are whole, and whose latest task, if they had one, succeeded with these flags.

    Whole results alone are not enough: they may be the ones that a cancelled task was to replace or add to.
    """
    latest = {
        participant: array
        for array in earlier_arrays(output_dir)
        for participant in array.participants
        if array.was_submitted(participant)
    }
    outdated = {label for label, array in latest.items() if array.flags != list(flags) or not array.succeeded(label)}
    return {label for label in participants if label not in outdated and is_finished(output_dir, label)}


def _root(output_dir: Path) -> Path:
    return output_dir / "logs" / "slurm"


def _folders(output_dir: Path) -> list[Path]:
    return sorted((path for path in _root(output_dir).glob("*") if path.name.isdecimal()), key=_number)


def _number(folder: Path) -> int:
    return int(folder.name)
