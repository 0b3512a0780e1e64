"""A run's confounds, from fMRIPrep's table and any further ones: the chosen columns, and the volumes to leave out."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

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
    more = [_read(path, settings) for path in files.more_confounds]
    notes = []
    try:
        tables = [_read(_own_path(files), settings), *more]
    except UserError:
        needed = settings.confounds == FirstLevel.confounds or (settings.confounds and not more)
        if needed or (settings.fd_threshold is not None and not more) or (more and files.confounds):
            raise
        tables = more
        if settings.dummy_scans is None:
            notes.append(
                "There is no readable confounds table to mark non-steady-state volumes. "
                "Give --dummy-scans if any exist."
            )
    rows = len(tables[0]) if volumes is None and tables else volumes or 0
    for table in tables:
        if len(table) != rows:
            raise DataError(
                f"{table.path} has {len(table)} rows, but {files.bold[0].name} has {rows} volumes. Use both as "
                "fMRIPrep wrote them, with a header and a row for each volume; --dummy-scans leaves out early volumes."
            )
    return confounds_from_tables(tables, more, rows, settings, notes)


def confounds_from_tables(
    tables: list[Table], more: list[Table], rows: int, settings: FirstLevel, notes: list[str]
) -> Confounds:
    """Each of ``tables`` has so many ``rows``. Those that are also in ``more`` did not come from fMRIPrep."""
    unsteady, moved = np.arange(rows) < (settings.dummy_scans or 0), np.zeros(rows, dtype=bool)
    if settings.dummy_scans is None:
        for table in tables:
            for name in _matches(table, "non_steady_state_outlier*"):
                unsteady |= _column(table, name) != 0
    if settings.fd_threshold is not None:
        holder = next((table for table in tables if _DISPLACEMENT in table), tables[0])
        moved = _column(holder, _DISPLACEMENT, first=0.0) > settings.fd_threshold
    chosen = _choose(tables, more, settings.confounds, notes)
    cosines = {name: chosen.pop(name) for name in list(chosen) if re.fullmatch(r"cosine_?\d+", name.lower())}
    return Confounds(chosen, cosines, unsteady, moved, tuple(notes))


def _own_path(files: RunFiles) -> Path:
    if files.confounds is None:
        raise MissingInputError(
            f"{files.bold[0].parent} has no {files.name}_desc-confounds_timeseries.tsv (or _regressors.tsv). "
            "Restore it from fMRIPrep's output, or give --confounds with no pattern."
        )
    return files.confounds


def _read(path: Path, settings: FirstLevel) -> Table:
    table = read_table(path, expected=(_DISPLACEMENT, "trans_x", *settings.confounds))
    if table.short_lines:
        raise DataError(
            f"{table.path}, line {table.short_lines[0]}: there are fewer cells than column names, so values may be "
            "under the wrong ones. Write n/a for a missing value, or restore the file from fMRIPrep's output."
        )
    return table


def _matches(table: Table, pattern: str) -> list[str]:
    found = [name for name in table.columns if name and fnmatchcase(name.lower(), pattern.lower())]
    return found or ([pattern] if pattern in table else [])


def _choose(
    tables: list[Table], more: list[Table], patterns: tuple[str, ...], notes: list[str]
) -> dict[str, NDArray[np.float64]]:
    """With the default patterns, every column of the further tables is taken too."""
    matches = {pattern: [(t, name) for t in tables for name in _matches(t, pattern)] for pattern in patterns}
    if absent := [pattern for pattern, found in matches.items() if not found and not pattern.startswith(_OCCASIONAL)]:
        # Those of further tables come first, since the list is cut short.
        names = (name for table in reversed(tables) for name in table.columns)
        families = dict.fromkeys(re.sub(r"(\d\d+|_derivative1.*|_power2)$", "*", name) for name in names)
        raise DataError(
            f"{' and '.join(str(table.path) for table in tables)} {'have' if tables[1:] else 'has'} no column that "
            f"matches {listing(absent)}. Choose --confounds from: {listing(families, most=50)}. "
            "Separate them by spaces; the bare flag means none."
        )
    wanted = [pair for found in matches.values() for pair in found]
    for table in more:
        if patterns == FirstLevel.confounds:
            wanted += [(table, name) for name in table.columns if name]
        elif not any(holder is table for holder, _ in wanted):
            notes.append(f"--confounds selects no column of {table.path.name}, which has: {listing(table.columns)}.")
    chosen: dict[str, NDArray[np.float64]] = {}
    for table, name in wanted:
        values = _column(table, name)
        if not np.array_equal(chosen.setdefault(name, values), values):
            holders = " and ".join(str(holder.path) for holder in tables if name in holder)
            raise DataError(
                f"{holders} have different columns called {name}. Rename one, or leave it out of --confounds."
            )
    return chosen


def _column(table: Table, name: str, first: float | None = None) -> NDArray[np.float64]:
    """A difference's missing first value becomes ``first``, or else the mean of the others."""
    values = table.numbers(name)
    if len(values) > 1 and np.isnan(values[0]) and _DIFFERENCES.fullmatch(name.lower()):
        values[0] = np.nan_to_num(values[1:]).mean() if first is None else first
    if np.isnan(values).any():
        raise table.error(name, int(np.isnan(values).argmax()), "is missing. Fill it in, or leave the column out")
    return values
