"""A run's events table, as trials by type."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.tables import Table, is_number, listing, read_table
from bids_lhmrpf.inputs.text_files import LEGACY_ENCODING
from bids_lhmrpf.settings import Factor

_NO_TYPE = frozenset({"", "n/a", "N/A", "#N/A", "nan", "NaN"})  # but "NA" and "None" can be names
_AMPLITUDES = ("modulation", "amplitude")  # which nilearn and pybids would apply
_IDLE_SECONDS = 60
_DECIMAL = re.compile(r"([+-]?\d+)[.,](\d*)", re.ASCII)


class NoConditionsError(DataError):
    """The table lacks the column that the user named, or has nothing but times. It may be of an unrelated task."""


@dataclass(frozen=True)
class Events:
    path: Path
    trials: dict[str, NDArray[np.float64]]  # by type, sorted: (trials, 2) of onset and duration
    warnings: tuple[str, ...]


def trial_type(text: str) -> str:
    """The form in which types are compared. Programs write the code 2 as ``2``, ``2.0`` or ``2,0``."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    number = _DECIMAL.fullmatch(text)
    return f"{number[1]}.{number[2].rstrip('0')}".rstrip(".") if number else text


def read_events(path: Path, column: str = "trial_type") -> Events:
    table = read_table(path, expected=("onset", "duration", column))
    onsets = table.text("onset")
    if not onsets:
        return Events(path, {}, ())
    if column not in table:
        elsewhere = len(table.columns) > 2 and column == Factor.condition_column
        raise (DataError if elsewhere else NoConditionsError)(
            f"{path} has no column {column!r}. Its columns are: {listing(table.columns)}. "
            "Name the one that holds the conditions with --condition-column."
        )
    types = [trial_type(cell) for cell in table.text(column)]
    typed = [row for row, name in enumerate(types) if name not in _NO_TYPE]
    for row, name in enumerate(types):
        if not name and not is_number(onsets[row]):  # a row that was not split, and so lost its type
            raise table.error("onset", row, "is not a number. Separate the row's cells as in the header, or delete it")
    times = np.column_stack([_times(table, "onset", typed), _times(table, "duration", typed)])

    distinct: dict[str, set[tuple[float, float]]] = {}
    for row, (onset, duration) in zip(typed, times.tolist(), strict=True):
        distinct.setdefault(types[row], set()).add((onset, duration))
    trials = {name: np.array(sorted(distinct[name])) for name in sorted(distinct)}
    untyped, repeats = len(table) - len(typed), len(typed) - sum(map(len, trials.values()))
    notes = []
    if untyped:
        notes.append(f"Rows with no {column} are skipped: {untyped} of {len(table)}.")
    if table.short_lines:
        notes.append(
            f"Some rows have fewer cells than the header (line {listing(table.short_lines, most=5)}). "
            "Their last cells are taken as blank; if an earlier one is missing, write n/a there."
        )
    if repeats:
        notes.append(f"Rows that repeat an earlier one's onset, duration and type are counted once: {repeats}.")
    for name in _AMPLITUDES:
        if name != column and name in table and len(set(table.text(name)) - _NO_TYPE) > 1:
            notes.append(f"The column {name} is not used: every trial has the same height.")
    if table.encoding == LEGACY_ENCODING and (guessed := [name for name in trials if not name.isascii()]):
        notes.append(_doubt_code_page(path, guessed))
    return Events(path, trials, tuple(notes))


def check_against_run(events: Events, seconds: float) -> list[str]:
    """Refuse times that cannot belong to a run of this length, and warn of those that are only unlikely to."""
    if not events.trials:
        return []
    onsets, durations = np.concatenate(list(events.trials.values())).T
    late = int(np.count_nonzero(onsets >= seconds))
    if 2 * late > len(onsets):
        raise DataError(
            f"{events.path}: {late} of {len(onsets)} events start after the run ends at {seconds:g} s (the last at "
            f"{onsets.max():g}). Onsets must be in seconds, not milliseconds, from the run's first volume. "
            "If they are, check the RepetitionTime, or leave out a run that was cut short."
        )
    if 2 * np.count_nonzero(durations > seconds) > len(durations):
        raise DataError(
            f"{events.path}: most events last longer than the run's {seconds:g} s. "
            "Durations must be in seconds, not milliseconds."
        )
    if late:
        return [f"Events that start after the run ends at {seconds:g} s are not counted: {late}."]
    if 2 * onsets.max() < seconds and (onsets + durations).max() + _IDLE_SECONDS < seconds:
        return ["No event starts in the run's second half. Check that onsets are in seconds, not in volumes."]
    return []


def _doubt_code_page(path: Path, names: list[str]) -> str:
    """A warning if the names look like Western words with accents, and otherwise an error."""
    reading = f"is not UTF-8. Read as {LEGACY_ENCODING}, it has the types {listing(names)}."
    if any(re.search(r"[^\0-\x7f]{3}", name) for name in names):
        raise DataError(f"{path} {reading} Its code page is probably another one: save it as UTF-8.")
    return f"{path.name} {reading} If those are misspelt, save it as UTF-8."


def _times(table: Table, column: str, rows: list[int]) -> NDArray[np.float64]:
    values = table.numbers(column, rows)
    remedy = "Give it in seconds" + (", or 0 for an impulse" if column == "duration" else "")
    for row, value in zip(rows, values, strict=True):
        if np.isnan(value) or (value < 0 and column == "duration"):
            fault = "missing" if np.isnan(value) else "negative"
            raise table.error(column, row, f"is {fault}. {remedy}; or set the row's type to n/a to skip it")
    return values
