"""One participant's derivatives, indexed by pybids, and the selection applied to them."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.inputs.bids.names import Name, natural_order, parse_all, plain
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.inputs.text_files import read_json
from bids_lhmrpf.settings import Selection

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

    paths = (folder / Path(path).relative_to(layout.root) for path in layout.get(return_type="file"))
    files = [name for name in parse_all(paths) if name.get("sub") == participant]
    passed = [name for name in files if name.path.parent.name == "func"]
    if filter_file:
        query = _read_filter(filter_file, {*layout.get_entities(), *(key for name in files for key in name.entities)})
        # A pybids query would also read entities from the names of the folders above the dataset.
        passed = [
            name
            for name in passed
            if _matches({**layout.parse_file_entities(f"/{name.path.name}"), **name.entities}, query)
        ]
    return Index(folder, files, passed)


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


def _read_filter(path: Path, known: set[str]) -> dict[str, list[Any]]:
    """The values allowed for each entity: the ``bold`` query of a file in fMRIPrep's form, or a bare query."""
    content = read_json(path)
    if content and all(isinstance(value, dict) for value in content.values()):
        if unknown := sorted(set(content) - _FMRIPREP_QUERIES):
            raise DataError(f'{path} has a query for {listing(unknown)}. Runs are selected by one called "bold".')
        content = content.get("bold", {})
    query = {key: value if isinstance(value, list) else [value] for key, value in content.items() if key not in _FIXED}
    for key, values in query.items():
        if key not in known:
            raise DataError(f"{path}: {key!r} is not a BIDS entity. Use names such as session, acquisition or run.")
        if not all(isinstance(value, str | int | None) for value in values):
            raise DataError(f'{path}: {key} must be a label, a list of labels, null or "*".')
    return query


def _matches(entities: dict[str, Any], query: dict[str, list[Any]]) -> bool:
    def accepts(key: str, wanted: object) -> bool:
        if "Query.OPTIONAL" in str(wanted):
            return True
        if wanted is None or "Query.NONE" in str(wanted):
            return key not in entities
        if wanted == "*" or "Query." in str(wanted):
            return key in entities
        return key in entities and plain(key, str(entities[key])) == plain(key, str(wanted))

    return all(any(accepts(key, wanted) for wanted in values) for key, values in query.items())
