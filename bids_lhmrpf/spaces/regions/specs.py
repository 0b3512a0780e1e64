"""The words after ``--roi``."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.labels import file_label
from bids_lhmrpf.limits import MAX_LABEL_LENGTH

BRAIN, MOTOR, APARCASEG = "brain", "motor", "aparcaseg"
PARTICIPANT = "{participant}"

_FORMS = "brain, motor, NAME=MASK, NAME=ATLAS:7,17 or NAME=aparcaseg:1024,2024"
_EXTENSION = r"(?:\.nii|\.gii|\.gz|\.annot)"


@dataclass(frozen=True)
class RegionSpec:
    """Either a ``keyword`` or ``files``. With no ``labels``, every value but 0 belongs to the region."""

    name: str
    keyword: str | None = None
    files: tuple[Path, ...] = ()
    labels: tuple[str, ...] = ()


def parse_spec(text: str) -> RegionSpec:
    """Read ``[NAME=]SOURCE[:LABEL,...]``, where the source is a keyword, a file, or two hemispheres' files."""
    name, equals, rest = text.partition("=")
    if not equals or os.path.lexists(text):
        name, rest = "", text
    parts = re.fullmatch(rf"({BRAIN}|{MOTOR}|{APARCASEG}|.*{_EXTENSION})(?::([^/]*))?", rest, re.IGNORECASE)
    if parts is None:
        raise UsageError(
            f"--roi {text} is not understood. Give {_FORMS}, where a file is NIfTI, GIFTI, CIFTI or a FreeSurfer annot."
        )
    source = parts[1]
    labels = () if parts[2] is None else tuple(dict.fromkeys(label.strip() for label in parts[2].split(",")))
    if "" in labels:
        raise UsageError(f"--roi {text} has an empty label. List the labels with commas and no spaces, as in :7,17.")
    keyword = source.lower()
    if keyword in (BRAIN, MOTOR, APARCASEG):
        if {BRAIN: labels, MOTOR: name, APARCASEG: not labels}[keyword]:
            raise UsageError(f"--roi {text} is not understood. Give {_FORMS}.")
        return RegionSpec(_safe_name(name or keyword), keyword, labels=labels)
    files = tuple(Path(os.path.expanduser(file)) for file in _split_files(source))  # noqa: PTH111 (never raises)
    return RegionSpec(_safe_name(name or _name_from_file(files[0])), files=files, labels=labels)


def _safe_name(name: str) -> str:
    label = file_label(name)
    if not 0 < len(label) <= MAX_LABEL_LENGTH:
        raise UsageError(
            f"The region name {name[:80]!r} cannot be part of a file name. "
            f"Give --roi NAME=... with 1 to {MAX_LABEL_LENGTH} letters or digits."
        )
    return label


def _split_files(source: str) -> list[str]:
    """Only a comma after an extension separates files; any other belongs to a path."""
    return re.sub(rf"({_EXTENSION}),", "\\1\0", source, flags=re.IGNORECASE).split("\0")


def _name_from_file(path: Path) -> str:
    stem = re.sub(rf"(\.(label|func|shape|dlabel|dscalar))?{_EXTENSION}+$", "", path.name)
    return file_label(stem)[:MAX_LABEL_LENGTH]
