"""Where each output goes. Every path is built here, from labels that cannot leave the folder."""

import re
from collections.abc import Mapping
from pathlib import Path

from bids_lhmrpf.errors import DataError

GROUP = "group"
HIDDEN = ".lhmrpf"  # the folder of locks and staged results
# Those of the analysis come first, so that all its files start alike. Otherwise this is BIDS's order, which has seg
# before res. "contrast" and "stat" are FitLins' additions.
_ORDER = (
    "sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "hemi", "space", "res", "den",
    "seg", "contrast", "stat", "desc",
)  # fmt: skip
_WITHIN_ANALYSIS = ("hemi", "seg", "contrast", "stat", "desc")
_SUFFIXES = ("statmap", "dseg", "table", "fit")
_LABEL = re.compile(r"[A-Za-z0-9+]+")


def output_entities(entities: Mapping[str, str]) -> dict[str, str]:
    """The inputs' entities as outputs carry them. BIDS allows a cohort only as part of the space's label."""
    named = {key: str(value) for key, value in entities.items()}
    if cohort := named.pop("cohort", None):
        named["space"] += f"+{cohort}"
    return named


def stem(entities: Mapping[str, str]) -> str:
    """Such as "sub-01_task-objects_space-T1w"."""
    return "_".join(_pair(key, entities[key]) for key in sorted(entities, key=_ORDER.index))


def owner(participant: str | None) -> str:
    """The name of a participant's folder and report, or of the group's."""
    return GROUP if participant is None else _pair("sub", participant)


def report_path(participant: str | None) -> Path:
    return Path(f"{owner(participant)}.html")


def output_path(entities: Mapping[str, str], ending: str, **extra: str) -> Path:
    """A file's path within the output folder. ``ending`` is the suffix with the extension."""
    folder = Path(owner(entities.get("sub")))
    if "sub" in entities:
        folder = folder / (_pair("ses", entities["ses"]) if "ses" in entities else "") / "func"
    return folder / f"{stem({**entities, **extra})}_{ending}"


def fit_path(entities: Mapping[str, str], region: str) -> Path:
    return output_path(entities, "fit.npz", desc=region)


def belongs_to(entities: Mapping[str, str], name: str) -> bool:
    """Whether a file of this name could be an output of the analysis with these entities."""
    *pairs, suffix = name.partition(".")[0].split("_")
    found = {key: label for key, _, label in (pair.partition("-") for pair in pairs) if key not in _WITHIN_ANALYSIS}
    return suffix in _SUFFIXES and found == entities


def without(entities: Mapping[str, str], *keys: str) -> dict[str, str]:
    return {key: label for key, label in entities.items() if key not in keys}


def is_label(text: str) -> bool:
    return _LABEL.fullmatch(text) is not None


def _pair(key: str, label: str) -> str:
    if not is_label(label):
        raise DataError(f"{label!r} cannot stand after {key}- in a file name. Use only letters and digits.")
    return f"{key}-{label}"
