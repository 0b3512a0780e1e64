"""Where the raw dataset and fMRIPrep's output are, given what the user passed."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids_lhmrpf.errors import MissingInputError, UsageError, UserError
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.inputs.text_files import read_json
from bids_lhmrpf.settings import Selection

logger = logging.getLogger(__name__)

_PARTICIPANTS_PROBED = 5


@dataclass(frozen=True)
class Roots:
    raw: Path  # events and sidecars
    derivatives: Path  # holds fMRIPrep's sub-* folders
    events: Path | None = None  # whose events come before the raw dataset's
    confounds: tuple[Path, ...] = ()  # with further tables

    @property
    def others(self) -> dict[str, Path]:
        """The folders of tables, by the names under which BIDS URIs refer to them."""
        confounds = {f"confounds{number if number > 1 else ''}": root for number, root in enumerate(self.confounds, 1)}
        return ({"events": self.events} if self.events else {}) | confounds


def locate(selection: Selection) -> Roots:
    return replace(
        _datasets(selection),
        events=selection.events_dir and _folder(selection.events_dir, "--events-dir"),
        confounds=tuple(dict.fromkeys(_folder(path, "--confounds-dir") for path in selection.confounds_dirs)),
    )


def _datasets(selection: Selection) -> Roots:
    needs_events = selection.events_dir is None
    given = _folder(selection.bids_dir, "BIDS_DIR")
    if selection.derivatives is not None:
        named = _folder(selection.derivatives, "--derivatives")
        found = [named] if participant_labels(named) and not _is_raw(named) else _outputs_under(named)
        found = found or _outputs_under(named / "derivatives")
        if not found:
            raise MissingInputError(f"{named} holds no fMRIPrep output. Pass the folder that has its sub-* folders.")
        return Roots(_raw_of(given, needs_events) if _is_output(given) else given, _only(found))
    if found := _outputs_under(given / "derivatives"):
        return Roots(given, _only(found))
    if found := _outputs_under(given):
        derivatives = _only(found)
        return Roots(given if _is_raw(given) else _raw_of(derivatives, needs_events), derivatives)
    if given.name.startswith("sub-"):
        raise MissingInputError(
            f"{given} is one participant's folder. Pass {given.parent} with --participant-label {given.name}."
        )
    raise MissingInputError(
        f"There is no fMRIPrep output under {given / 'derivatives'}. "
        "Run fMRIPrep first, or name its output folder with --derivatives."
    )


def participant_labels(root: Path) -> list[str]:
    return [folder.name.removeprefix("sub-") for folder in _subfolders(root) if folder.name.startswith("sub-")]


def functional_files(root: Path, participant: str, pattern: str) -> list[Path]:
    folder = root / f"sub-{participant}"
    return sorted([*folder.glob(f"func/{pattern}"), *folder.glob(f"ses-*/func/{pattern}")])


def _folder(path: Path, argument: str) -> Path:
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where permission is lacking)
        raise MissingInputError(f"{argument} {path} is not a folder. Check the path, and any container mount.")
    if not os.access(path, os.R_OK | os.X_OK):
        raise MissingInputError(f"{argument} {path} cannot be read. Check its permissions.")
    return Path(os.path.abspath(path))  # noqa: PTH100 (links stay as the user named them)


def _subfolders(root: Path) -> list[Path]:
    try:
        with os.scandir(root) as entries:
            return sorted(Path(entry) for entry in entries if entry.is_dir() and not entry.name.startswith("."))
    except OSError:
        return []


def _outputs_under(folder: Path) -> list[Path]:
    """fMRIPrep's outputs at ``folder`` or just below it. Before version 21 it added a subfolder, as DeepPrep does."""
    if _is_output(folder):
        return [folder]
    children = [child for child in _subfolders(folder) if not child.name.startswith("sub-")]
    places = (place for child in children for place in (child, child / "fmriprep", child / "BOLD"))
    found = list(filter(_is_output, places))
    return [place for place in found if _claims_fmriprep(place)] or found


def _is_output(folder: Path) -> bool:
    participants = participant_labels(folder)[:_PARTICIPANTS_PROBED]
    if not participants or not os.access(folder, os.X_OK):
        return False
    if _claims_fmriprep(folder) and not _is_raw(folder):
        return True
    patterns = ("*desc-preproc_bold.nii*", "*_bold_*preproc.nii*", "*desc-confounds_*.tsv")
    if any(functional_files(folder, label, pattern) for label in participants for pattern in patterns):
        return True
    misplaced = (f"sub-{participants[0]}/{within}{patterns[0]}" for within in ("", "*/", "*/*/"))
    return any(any(folder.glob(pattern)) for pattern in misplaced)  # so that the error can say where they are


def _is_raw(folder: Path) -> bool:
    """Whether it has events and nothing preprocessed."""
    participants = participant_labels(folder)[:_PARTICIPANTS_PROBED]
    return _has_events(folder) and not any(functional_files(folder, label, "*_space-*") for label in participants)


def _has_events(folder: Path) -> bool:
    participants = participant_labels(folder)[:_PARTICIPANTS_PROBED]
    return any(folder.glob("*events.tsv")) or any(functional_files(folder, p, "*events.tsv") for p in participants)


def _claims_fmriprep(folder: Path) -> bool:
    description = _description(folder)
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    maker = makers[0] if isinstance(makers, list) and makers else makers  # later tools list fMRIPrep second
    if isinstance(maker, dict):
        return str(maker.get("Name")).lower() == "fmriprep"
    return folder.name.lower().startswith("fmriprep")


def _description(folder: Path) -> dict[str, Any]:
    with suppress(UserError):
        return read_json(folder / "dataset_description.json")
    return {}


def _only(found: list[Path]) -> Path:
    if len(found) > 1:
        raise UsageError(f"There are several fMRIPrep outputs: {listing(found)}. Choose one with --derivatives.")
    return found[0]


def _raw_of(derivatives: Path, needs_events: bool) -> Path:
    """The raw dataset of fMRIPrep output that was passed as BIDS_DIR."""
    links = _description(derivatives).get("DatasetLinks")
    linked = links.get("raw") if isinstance(links, dict) else None
    candidates = [
        derivatives,
        *(folder.parent for folder in (derivatives, *derivatives.parents) if folder.name == "derivatives"),
        derivatives / "sourcedata" / "raw",
        *([derivatives / linked.removeprefix("file://")] if isinstance(linked, str) else []),
    ]
    for candidate in candidates:
        if _has_events(candidate):
            logger.debug("BIDS_DIR is fMRIPrep's output; taking the events from %s", candidate)
            return candidate
    if not needs_events:
        return derivatives
    raise MissingInputError(
        f"{derivatives} is fMRIPrep's output, which has no events. "
        f"Pass the raw BIDS dataset as BIDS_DIR, with --derivatives {derivatives}; or give --events-dir."
    )
