"""fMRIPrep's confounds table: the chosen columns, and the volumes to leave out."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.inputs.bids.runs import RunFiles
from bids_lhmrpf.inputs.tables import Table, listing, read_table
from bids_lhmrpf.settings import FirstLevel

_DISPLACEMENT = "framewise_displacement"
_DIFFERENCES = re.compile(rf"{_DISPLACEMENT}|rmsd|.*dvars|.*_derivative1(_power2)?")  # undefined at the first volume
_OCCASIONAL = ("motion_outlier", "non_steady_state", "cosine", "aroma_motion")  # a run may have none of these


@dataclass(frozen=True)
class Confounds:
    columns: dict[str, NDArray[np.float64]]
    cosines: dict[str, NDArray[np.float64]]  # fMRIPrep's drift basis, if it was chosen
    unsteady: NDArray[np.bool_]  # (volumes,)
    moved: NDArray[np.bool_]  # (volumes,), past the displacement threshold
    warnings: tuple[str, ...] = ()


def read_confounds(files: RunFiles, volumes: int | None, settings: FirstLevel) -> Confounds:
    """With ``volumes`` unknown, because the image is at fault, the table is still checked."""
    try:
        table = _open(files, settings)
    except UserError:
        if settings.confounds or settings.fd_threshold is not None:
            raise
        frames = np.arange(volumes or 0)
        note = "There is no readable confounds table to mark non-steady-state volumes. Give --dummy-scans if any exist."
        notes = (note,) if settings.dummy_scans is None else ()
        return Confounds({}, {}, frames < (settings.dummy_scans or 0), np.zeros(len(frames), dtype=bool), notes)

    if volumes not in (None, len(table)):
        raise DataError(
            f"{table.path} has {len(table)} rows, but {files.bold[0].name} has {volumes} volumes. "
            "Use both as fMRIPrep wrote them; --dummy-scans leaves out early volumes."
        )
    unsteady = np.arange(len(table)) < (settings.dummy_scans or 0)
    moved = np.zeros(len(table), dtype=bool)
    if settings.dummy_scans is None:
        for name in _matches(table, "non_steady_state_outlier*"):
            unsteady |= _column(table, name) != 0
    if settings.fd_threshold is not None:
        moved = _column(table, _DISPLACEMENT, first=0.0) > settings.fd_threshold
    chosen = {name: _column(table, name) for name in _choose(table, settings.confounds)}
    cosines = {name: chosen.pop(name) for name in list(chosen) if re.fullmatch(r"cosine_?\d+", name.lower())}
    return Confounds(chosen, cosines, unsteady, moved)


def _open(files: RunFiles, settings: FirstLevel) -> Table:
    if files.confounds is None:
        raise MissingInputError(
            f"{files.bold[0].parent} has no {files.name}_desc-confounds_timeseries.tsv (or _regressors.tsv). "
            "Restore it from fMRIPrep's output, or give --confounds with no pattern."
        )
    table = read_table(files.confounds, expected=(_DISPLACEMENT, "trans_x", *settings.confounds))
    if table.short_lines:
        raise DataError(
            f"{table.path}, line {table.short_lines[0]}: there are fewer cells than column names, so values may be "
            "under the wrong ones. Write n/a for a missing value, or restore the file from fMRIPrep's output."
        )
    return table


def _matches(table: Table, pattern: str) -> list[str]:
    found = [name for name in table.columns if name and fnmatchcase(name.lower(), pattern.lower())]
    return found or ([pattern] if pattern in table else [])


def _choose(table: Table, patterns: tuple[str, ...]) -> list[str]:
    matches = {pattern: _matches(table, pattern) for pattern in patterns}
    if absent := [pattern for pattern, names in matches.items() if not names and not pattern.startswith(_OCCASIONAL)]:
        families = dict.fromkeys(re.sub(r"(\d\d+|_derivative1.*|_power2)$", "*", name) for name in table.columns)
        raise DataError(
            f"{table.path} has no column that matches {listing(absent)}. "
            f"Choose --confounds from: {listing(families, most=50)}. Separate them by spaces; the bare flag means none."
        )
    return list(dict.fromkeys(name for names in matches.values() for name in names))


def _column(table: Table, name: str, first: float | None = None) -> NDArray[np.float64]:
    """A difference's missing first value becomes ``first``, or else the mean of the others."""
    values = table.numbers(name)
    if len(values) > 1 and np.isnan(values[0]) and _DIFFERENCES.fullmatch(name.lower()):
        values[0] = np.nan_to_num(values[1:]).mean() if first is None else first
    if np.isnan(values).any():
        raise table.error(name, int(np.isnan(values).argmax()), "is missing. Fill it in, or leave the column out")
    return values
