"""One participant's derivatives, and the selection applied to them."""

import os
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.errors import MissingInputError
from bids_lhmrpf.inputs.bids.names import Name, natural_order, parse_all, plain
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Selection

_SKIPPED_FOLDERS = ("figures", "log", "fmap", "dwi")
_SKIPPED_FILES = (".json", ".txt", ".h5", ".svg", ".html")
_DEEPEST = 4  # folders below the participant's; a link could lead round in a circle


@dataclass(frozen=True)
class Index:
    folder: Path
    files: list[Name]


def index_participant(root: Path, participant: str) -> Index:
    """Only this participant's folder is walked, so the size of the study does not matter."""
    top = root / f"sub-{participant}"

    def refuse(error: OSError) -> None:
        raise MissingInputError(f"{error.filename} cannot be read: {error.strerror}.")

    paths: list[Path] = []
    for folder, folders, files in os.walk(top, onerror=refuse, followlinks=True):
        deeper = len(Path(folder).relative_to(top).parts) < _DEEPEST
        folders[:] = [name for name in folders if deeper and name not in _SKIPPED_FOLDERS and name[0] != "."]
        paths += (Path(folder, name) for name in files if not name.endswith(_SKIPPED_FILES))
    return Index(top, [name for name in parse_all(paths) if name.get("sub") == participant])


def wanted_labels(selection: Selection) -> list[tuple[str, str, set[str]]]:
    """The entity, the flag and the labels of each selection by label that was made."""
    flags = [
        ("ses", "--session-label", selection.sessions),
        ("task", "--task-label", selection.tasks),
        ("run", "--run-label", selection.runs),
    ]
    return [(key, flag, {plain(key, label) for label in labels}) for key, flag, labels in flags if labels]


def is_selected(name: Name, selection: Selection) -> bool:
    return all(name.get(key) in labels for key, _, labels in wanted_labels(selection))


def select(images: list[Name], selection: Selection, folder: Path) -> tuple[list[Name], list[str]]:
    """The images that the labels select, and a warning for each label that selects none."""
    notes = []
    for key, flag, labels in wanted_labels(selection):
        available = {name.get(key) or "" for name in images} - {""}
        absent = sorted(labels - available, key=natural_order)
        message = (
            f"{flag} {' '.join(absent)} matches no run in {folder}. "
            f"The choices are: {listing(sorted(available, key=natural_order))}."
        )
        images = [name for name in images if name.get(key) in labels]
        if not images:
            raise MissingInputError(message)
        if absent:
            notes.append(message)
    return images, notes
