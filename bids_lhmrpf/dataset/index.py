"""One participant's derivatives, indexed by pybids, and the selection applied to them."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_lhmrpf.dataset.names import Name, natural_order, parse_all, plain
from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.settings import Selection
from bids_lhmrpf.tables import listing
from bids_lhmrpf.text_files import read_json

_SKIPPED = re.compile(r"/(\.|(figures|log|fmap|dwi)(/|$))|\.(json|txt|h5|svg|html)$")
_FMRIPREP_QUERIES = frozenset({"bold", "fmap", "sbref", "flair", "t1w", "t2w", "roi", "pet", "dwi", "asl"})
# They describe the raw file, in a filter shared with fMRIPrep; discovery sets them for the derivative.
_FIXED = frozenset({"datatype", "suffix", "extension"})


@dataclass(frozen=True)
class Index:
    folder: Path
    files: list[Name]  # all of them
    passed: list[Name]  # the functional ones that pass the filter file


def index_participant(derivatives: Path, participant: str, filter_file: Path | None) -> Index:
    """Only this participant's folder is walked, so the size of the study does not matter."""
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    folder = derivatives / f"sub-{participant}"
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[_SKIPPED])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a participant's folder has no dataset description
            layout = BIDSLayout(
                folder, validate=False, is_derivative=True, config=["bids", "derivatives"], indexer=indexer
            )
    except OSError as error:
        raise MissingInputError(f"{folder} cannot be read: {error.strerror}.") from None

    def find(**query: Any) -> list[Name]:
        paths = (folder / Path(path).relative_to(layout.root) for path in layout.get(return_type="file", **query))
        names = [name for name in parse_all(paths) if name.entities.get("sub") == participant]
        return [name for name in names if name.path.parent.name in ("anat", "func")]

    files = find()
    try:
        passed = find(**_read_filter(filter_file)) if filter_file else files
    except (ValueError, TypeError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"{filter_file} is not a filter that pybids accepts: {str(error).split(' If ')[0]}") from None
    return Index(folder, files, [name for name in passed if name.path.parent.name == "func"])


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


def _read_filter(path: Path) -> dict[str, Any]:
    """The ``bold`` query of a filter file in fMRIPrep's form, or a bare query."""
    from bids.layout import Query

    content = read_json(path)
    if content and all(isinstance(value, dict) for value in content.values()):
        if unknown := sorted(set(content) - _FMRIPREP_QUERIES):
            raise DataError(f'{path} has a query for {listing(unknown)}. Runs are selected by one called "bold".')
        content = content.get("bold", {})

    def translate(value: Any) -> Any:
        if isinstance(value, list):
            return [translate(item) for item in value]
        if value is None or value == "*":
            return Query.NONE if value is None else Query.ANY
        if not isinstance(value, str | int):
            raise DataError(f'{path}: {value!r} is not a label, a list of labels, null or "*".')
        special = re.match(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)", str(value))
        return Query[special[1]] if special else str(value)

    return {key: translate(value) for key, value in content.items() if key not in _FIXED}
