"""Tables that a Python user gives: paths, DataFrames or arrays."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.tables import Table, read_table


def open_tables(given: Any, name: str, count: int, expected: Sequence[str] = ()) -> list[Table | None]:
    """One table for each of ``count`` runs, or None where a run has none. ``name`` is that of the argument."""
    if given is None:
        return [None] * count
    is_array = isinstance(given, np.ndarray) and given.ndim < 3 and given.dtype != object
    single = isinstance(given, str | os.PathLike) or hasattr(given, "columns") or is_array
    items = [given] if single or not isinstance(given, Iterable) else list(given)
    if len(items) != count:
        raise DataError(
            f"There are {count} run(s) of images, but {name} has {len(items)} table(s). Give one for each run."
        )
    return [None if one is None else _table(one, f"{name}[{index}]", expected) for index, one in enumerate(items)]


def _table(given: Any, name: str, expected: Sequence[str]) -> Table:
    """Its cells as a file would hold them, so that the same rules read both. The header is line 1."""
    if isinstance(given, str | os.PathLike):
        return read_table(Path(given).expanduser(), expected)
    if hasattr(given, "columns"):
        columns = tuple(str(column).strip() for column in given.columns)
        cells = given.astype(object).where(given.notna(), "n/a").to_numpy().tolist()
    elif isinstance(given, np.ndarray) and given.ndim in (1, 2) and given.dtype.kind in "biuf":
        cells = given.reshape(len(given), -1).astype(float).tolist()
        columns = tuple(f"column_{number}" for number in range(1, given.size // max(1, len(given)) + 1))
    else:
        raise UsageError(f"{name} is of the type {type(given).__name__}. Give a table's path, or a pandas DataFrame.")
    rows = [[str(value).strip() for value in row] for row in cells]
    return Table(Path(name), columns, rows, list(range(2, len(rows) + 2)), [], "\t", "utf-8")
