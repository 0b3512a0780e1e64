"""The files that go with a BOLD image. They are joined to it by entities, never by their order in a list."""

import filecmp
from collections.abc import Iterable
from pathlib import Path

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.names import Name, inherited
from bids_lhmrpf.inputs.bids.other_trees import events_in
from bids_lhmrpf.inputs.bids.roots import Roots
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.spaces.names import NATIVE_SPACE, is_same_space

_VOLUMES = (".nii.gz", ".nii")


def find_events(roots: Roots, bold: Name) -> list[Path]:
    """The most specific events files that apply; several only if they are equally so."""
    if roots.events and (found := events_in(roots.events, bold)):
        return found
    ranks = inherited(roots.raw, bold, "events", (".tsv",)) or inherited(roots.derivatives, bold, "events", (".tsv",))
    return [name.path for name in ranks[-1]] if ranks else []


def only_events(paths: list[Path], bold: Name) -> Path:
    """Copies, as converters write for each echo, count as one."""
    if any(path.is_file() and paths[0].is_file() and not filecmp.cmp(path, paths[0], False) for path in paths[1:]):
        raise DataError(f"Different events files apply equally to {bold.run_name}: {listing(paths)}. Keep one.")
    return paths[0]


def find_sidecars(root: Path, bold: Name) -> list[Path]:
    """From the general to the specific."""
    extensions = (".json", ".dtseries.json") if bold.extension == ".dtseries.nii" else (".json",)
    return [name.path for rank in inherited(root, bold, "bold", extensions) for name in reversed(rank)]


def find_confounds(files: Iterable[Name], bold: Name) -> Path | None:
    tables = [name for name in files if name.extension == ".tsv" and name.get("desc") == "confounds"]
    for suffix in ("timeseries", "regressors"):
        if found := _of_run([name for name in tables if name.suffix == suffix], bold):
            return found
    return None


def find_mask(files: list[Name], bold: Name) -> Path | None:
    """C-PAC calls it desc-bold."""
    masks = [name for desc in ("brain", "bold") for name in _volumes(files, bold, desc, "mask")]
    return _of_run([name for name in masks if _same_grid(name, bold)], bold)


def find_native_volume(files: list[Name], bold: Name) -> Path | None:
    """An image on the grid that the run was acquired on."""
    native = [name for name in files if name.extension in _VOLUMES and is_same_space(_space(name), NATIVE_SPACE)]
    return _of_run([name for name in native if name.suffix in ("boldref", "mask") and name.path.exists()], bold)


def find_aparcaseg(files: list[Name], bold: Name) -> Path | None:
    """The segmentation on the run's grid if there is one, else the anatomical one in the same space."""
    candidates = _volumes(files, bold, "aparcaseg", "dseg")
    return _of_run([name for name in candidates if _same_grid(name, bold)], bold) or _anatomical(candidates, bold)


def find_anatomy(files: list[Name], bold: Name) -> Path | None:
    """An image to draw results over: the T1w in the same space, else the T2w, else the run's reference volume."""
    for suffix in ("T2w", "T1w") if bold.get("space") == "T2w" else ("T1w", "T2w"):
        if found := _anatomical(_volumes(files, bold, "preproc", suffix), bold):
            return found
    references = [name for name in _volumes(files, bold, None, "boldref") if name.path.exists()]
    return _of_run(references, bold)


def _volumes(files: Iterable[Name], bold: Name, desc: str | None, suffix: str) -> list[Name]:
    """Those in the BOLD's space."""
    return [
        name
        for name in files
        if (name.suffix, name.get("desc")) == (suffix, desc)
        and name.extension in _VOLUMES
        and is_same_space(_space(name), _space(bold))
    ]


def _space(name: Name) -> str:
    """With its cohort. A file that names no space is in its run's, or else in that of the anatomy."""
    space = name.get("space") or (NATIVE_SPACE if "task" in name.entities else "anat")
    return f"{space}+{name.get('cohort')}" if "cohort" in name.entities else space


def _same_grid(name: Name, bold: Name) -> bool:
    return name.get("res") == bold.get("res")


def _of_run(candidates: list[Name], bold: Name) -> Path | None:
    own = [name for name in candidates if name.goes_with(bold)]
    return min(own, key=lambda name: (name.run != bold.run, name.get("echo") != bold.get("echo"))).path if own else None


def _anatomical(candidates: list[Name], bold: Name) -> Path | None:
    """Of the same session if possible. Links to files that were never fetched are passed over."""
    usable = [name for name in candidates if "task" not in name.entities and name.path.exists()]
    usable.sort(
        key=lambda name: (name.get("ses") != bold.get("ses"), "ses" in name.entities, not _same_grid(name, bold))
    )
    return usable[0].path if usable else None
