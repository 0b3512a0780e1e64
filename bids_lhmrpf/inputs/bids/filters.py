"""``--bids-filter-file``, in fMRIPrep's format."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.names import Name, plain
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.inputs.text_files import read_json

_FMRIPREP_QUERIES = frozenset({"bold", "fmap", "sbref", "flair", "t1w", "t2w", "roi", "pet", "dwi", "asl"})
# They describe the raw file, in a filter shared with fMRIPrep; discovery sets them for the derivative.
_FIXED = frozenset({"datatype", "suffix", "extension"})
_LONG_NAMES = {
    "subject": "sub", "session": "ses", "acquisition": "acq", "ceagent": "ce", "reconstruction": "rec",
    "direction": "dir", "resolution": "res", "density": "den", "modality": "mod", "segmentation": "seg",
    "staining": "stain", "tracer": "trc", "nucleus": "nuc", "volume": "voi",
}  # fmt: skip
_ENTITIES = frozenset({
    *_LONG_NAMES.values(), "task", "run", "echo", "part", "chunk", "flip", "inv", "mt", "proc", "recording", "sample",
    "tracksys", "scans", "fmap", "space", "cohort", "hemi", "desc", "label", "atlas", "roi", "from", "to", "mode",
    "model", "subset", "hash", "scale", "template", "split",
})  # fmt: skip


@dataclass(frozen=True)
class RunFilter:
    """The values allowed for each entity. With none, every run passes."""

    allowed: dict[str, list[Any]]
    optional: frozenset[str] = frozenset()  # entities that a name passes by lacking

    def passes(self, name: Name, ignoring: Collection[str] = ()) -> bool:
        return all(
            any(_accepts(name, key, wanted) for wanted in values)
            for key, values in self.allowed.items()
            if key not in ignoring and (key in name.entities or key not in self.optional)
        )


def read_filter(path: Path | None, images: Sequence[Name]) -> RunFilter:
    """The ``bold`` query of a file in fMRIPrep's form, or a bare query, as it applies to these preprocessed images.

    A filter shared with fMRIPrep lists the raw echoes and part, which the combined series no longer has in its name.
    Only a single echo that was preprocessed on its own is taken as a choice of that echo.
    """
    content = read_json(path) if path else {}
    if content and all(isinstance(value, dict) for value in content.values()):
        if unknown := sorted(set(content) - _FMRIPREP_QUERIES):
            raise DataError(f'{path} has a query for {listing(unknown)}. Runs are selected by one called "bold".')
        content = content.get("bold", {})
    allowed: dict[str, list[Any]] = {}
    for given, value in content.items():
        if given in _FIXED:
            continue
        key, values = _LONG_NAMES.get(given, given), value if isinstance(value, list) else [value]
        if key not in _ENTITIES and not any(key in image.entities for image in images):
            raise DataError(f"{path}: {given!r} is not a BIDS entity. Use names such as session, acquisition or run.")
        if not all(isinstance(one, str | int | None) or (isinstance(one, float) and one % 1 == 0) for one in values):
            raise DataError(f'{path}: {given} must be a label, a list of labels, null or "*".')
        allowed[key] = values
    echoes = [_label("echo", echo) for echo in allowed.get("echo", ())]
    one_echo = len(echoes) == 1 and any(image.get("echo") == echoes[0] for image in images)
    return RunFilter(allowed, frozenset({"part"} if one_echo else {"part", "echo"}))


def _accepts(name: Name, key: str, wanted: object) -> bool:
    if "Query.OPTIONAL" in str(wanted):
        return True
    if wanted is None or "Query.NONE" in str(wanted):
        return key not in name.entities
    if wanted == "*" or "Query." in str(wanted):
        return key in name.entities
    return name.get(key) == _label(key, wanted)


def _label(key: str, wanted: object) -> str:
    """pandas and MATLAB write the run 1 as 1.0."""
    return plain(key, re.sub(r"(?<=\d)\.0+$", "", str(wanted)))
