"""The names of an atlas' labels, for formats that do not hold them."""

import csv
import io
import re
import zipfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.tables import read_table
from bids_lhmrpf.spaces.sites import Warn

# Tables that come with the templateflow package, by the part of an atlas' name that calls for each. Its table for the
# lateralised HOCPAL counts from 0 where images count from 1, so that one is not used.
_PACKAGED = {
    "desc-carpet": "tpl-MNI152NLin2009cAsym/tpl-MNI152NLin2009cAsym_desc-carpet_dseg.tsv",
    "atlas-HOCPA": "tpl-MNI152NLin6Asym/tpl-MNI152NLin6Asym_atlas-HOCPA_dseg.tsv",
    "atlas-HOSPA": "tpl-MNI152NLin6Asym/tpl-MNI152NLin6Asym_atlas-HOSPA_dseg.tsv",
    **dict.fromkeys(
        ("desc-aparcaseg", "desc-aseg", "aparc+aseg", "aparc.a2009s+aseg", "aseg"),
        "tpl-fsaverage/tpl-fsaverage_seg-aparc_dseg.tsv",
    ),
}
NOWHERE = re.compile(r"\?*|background|unknown|none|n/a|medial.?wall|(ctx.[lr]h.)unknown|unlabell?ed", re.IGNORECASE)
_DEPTH = 4  # folders from a participant's image up to the top of its dataset


def label_names(atlas: Path, warn: Warn) -> dict[int, str]:
    """From a table beside the image, or one that it inherits as in BIDS, or one that is known for it. Else empty."""
    if table := _find_table(atlas):
        return _read_names(table, warn)
    return next((_packaged(_PACKAGED[part]) for part in _parts(atlas) if part in _PACKAGED), {})


def _parts(path: Path) -> list[str]:
    return re.sub(r"(\.(nii|gii|gz|tsv|csv|label|dlabel))+$", "", path.name).split("_")


def _find_table(atlas: Path) -> Path | None:
    """It must name what the image names its labels for: the tissues' ``dseg.tsv`` is no table for a parcellation."""
    parts = _parts(atlas)
    kinds = [part for key in ("atlas-", "seg-", "desc-") for part in parts if part.startswith(key)]
    needed = {parts[-1], *kinds[:1]}
    for folder in list(atlas.absolute().parents)[: _DEPTH if parts[0].startswith("sub-") else 1]:
        tables = sorted(path for kind in ("tsv", "csv") for path in folder.glob(f"*.{kind}"))
        if fitting := [path for path in tables if needed <= set(_parts(path)) <= set(parts) and path.is_file()]:
            return max(fitting, key=lambda path: len(_parts(path)))
    return None


def _read_names(path: Path, warn: Warn) -> dict[int, str]:
    table, names = read_table(path, ("index", "name")), dict[int, str]()
    for row, (number, name) in enumerate(zip(table.numbers("index").tolist(), table.text("name"), strict=True)):
        if not number.is_integer():
            raise table.error("index", row, "is not a whole number. Correct it")
        if names.setdefault(int(number), name) != name:
            raise DataError(f"{path} gives the label {int(number)} two names. Keep one row for each label.")
    if not NOWHERE.fullmatch(names.get(0, "")):
        warn(
            f"{path} calls the label 0 {names[0]!r}, but 0 is an image's background. If the table counts from 0 where "
            "the image counts from 1, every name is off by one: add 1 to its index."
        )
    return names


def _packaged(member: str) -> dict[int, str]:
    """Importing templateflow would write to its home folder, so its archive is read directly."""
    spec = find_spec("templateflow")
    for folder in (spec and spec.submodule_search_locations) or ():
        with suppress(OSError, KeyError), zipfile.ZipFile(Path(folder, "conf", "templateflow-skel.zip")) as archive:
            rows = csv.DictReader(io.StringIO(archive.read(member).decode()), delimiter="\t")
            return {int(row["index"]): row["name"].strip() for row in rows}
    return {}
