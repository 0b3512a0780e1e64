"""A run's events table: each row's time, and what kind of event it is."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.glm.regressors import RESPONSE_SECONDS
from bids_lhmrpf.inputs.tables import Table, is_number, listing, read_table
from bids_lhmrpf.inputs.text_files import LEGACY_ENCODING
from bids_lhmrpf.settings import Factor

NO_VALUE = "n/a"
FROM_NAME = {"task": "task", "session": "ses"}  # columns that a run's name supplies, and their entities
_NO_TYPE = frozenset({"", "n/a", "N/A", "#N/A", "nan", "NaN"})  # but "NA" and "None" can be names
_TYPE_COLUMNS = ("trial_type", "trialType", "event_type")
_AMPLITUDES = ("modulation", "amplitude")  # which nilearn and pybids would apply
_IDLE_SECONDS = 60
_DECIMAL = re.compile(r"([+-]?\d+)[.,](\d*)", re.ASCII)


class ConditionsError(DataError):
    """The conditions are not where they were looked for, or there are too few or too many. Other flags may work."""


class NoConditionsError(ConditionsError):
    """The table lacks a column that the user named, or has nothing but times. It may be of an unrelated task."""


class Event(NamedTuple):
    """One row. It can count toward a level if it is ``eligible``; otherwise ``kind`` names its control."""

    row: int
    onset: float  # NaN where it is missing, as is the duration
    duration: float
    cell: tuple[str, ...]  # its values in the condition columns
    kind: str
    eligible: bool


@dataclass(frozen=True)
class Events:
    table: Table
    entities: Mapping[str, str]  # of the run
    rows: tuple[Event, ...] = ()
    by_name: bool = False  # whether the run's name decides its conditions, so that it is meant to lack some
    warnings: tuple[str, ...] = ()
    _values: dict[str, list[str]] = field(default_factory=dict, repr=False, compare=False)

    @property
    def path(self) -> Path:
        return self.table.path

    @property
    def types(self) -> dict[str, tuple[str, ...]]:
        """The trial types that can be levels, each with its values in the condition columns."""
        return {event.kind: event.cell for event in self.rows if event.eligible}

    def has(self, column: str) -> bool:
        return column in self.table or FROM_NAME.get(column) in self.entities

    def values(self, column: str) -> list[str]:
        """A value for each row of the table, in the form in which they are compared."""
        if column not in self.table and self.has(column):
            return [self.entities[FROM_NAME[column]]] * len(self.table)
        if column not in self._values:
            cells = self.table.text(column)
            forms = {cell: NO_VALUE if cell in _NO_TYPE else trial_type(cell) for cell in set(cells)}
            self._values[column] = [forms[cell] for cell in cells]
        return self._values[column]


def trial_type(text: str) -> str:
    """The form in which types are compared. Programs write the code 2 as ``2``, ``2.0`` or ``2,0``."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    number = _DECIMAL.fullmatch(text)
    return f"{number[1]}.{number[2].rstrip('0')}".rstrip(".") if number else text


def accepts(wanted: str, value: str) -> bool:
    """Whether a value meets one that ``--trials`` asks for. Spreadsheets change the case of true and false."""
    wanted = trial_type(wanted)
    if wanted.lower() in ("true", "false", NO_VALUE):
        return value.lower() == wanted.lower()
    return value == wanted or (value != NO_VALUE and fnmatchcase(value, wanted))


def read_events_table(path: Path, columns: Sequence[str] = (Factor.condition_column,)) -> Table:
    return read_table(path, expected=("onset", "duration", *columns))


def read_events(path: Path, factor: Factor | None = None, entities: Mapping[str, str] | None = None) -> Events:
    factor = factor or Factor()
    return events_from_table(read_events_table(path, factor.columns), factor, entities)


def events_from_table(table: Table, factor: Factor, entities: Mapping[str, str] | None = None) -> Events:
    """``entities`` are those of the run's name, which stand in for the columns ``task`` and ``session``."""
    source = Events(table, entities or {})
    onsets = table.text("onset")
    if not onsets:
        return source
    _check_columns(source, factor)
    kinds = _kinds(source, factor)
    for row in set(range(len(table))) - set(kinds):
        if not is_number(onsets[row]):  # a row that was not split, and so lost its type
            raise table.error("onset", row, "is not a number. Separate the row's cells as in the header, or delete it")
    times = zip(table.numbers("onset", kinds).tolist(), table.numbers("duration", kinds).tolist(), strict=True)
    rows = tuple(
        Event(row, onset + factor.onset_shift, duration, *kind)
        for (row, kind), (onset, duration) in zip(kinds.items(), times, strict=True)
    )
    by_name = not all(column in table for column in factor.columns)
    return Events(table, source.entities, rows, by_name, tuple(_doubts(source, rows, factor)))


def type_column(table: Table) -> str | None:
    """The column that says what kind of event each row is."""
    return next((name for name in _TYPE_COLUMNS if name in table), None)


def check_against_run(events: Events, seconds: float) -> list[str]:
    """Refuse times that cannot belong to a run of this length, and warn of those that are only unlikely to."""
    timed = {(event.kind, event.onset, np.nan_to_num(event.duration)) for event in events.rows}
    onsets, durations = np.reshape([times for _, *times in timed if not np.isnan(times[0])], (-1, 2)).T
    if not len(onsets):
        return []
    late = int(np.count_nonzero(onsets >= seconds))
    if 2 * late > len(onsets):
        raise DataError(
            f"{events.path}: {late} of {len(onsets)} events start after the run ends at {seconds:g} s (the last at "
            f"{onsets.max():g}). Onsets and --onset-shift must be in seconds, not milliseconds, from the run's first "
            "volume. If they are, check the RepetitionTime, or leave out a run that was cut short with --exclude."
        )
    if 2 * np.count_nonzero(durations > seconds) > len(durations):
        raise DataError(
            f"{events.path}: most events last longer than the run's {seconds:g} s. "
            "Durations must be in seconds, not milliseconds."
        )
    notes = [f"Events that start after the run ends at {seconds:g} s are not counted: {late}."] if late else []
    if early := int(np.count_nonzero(onsets + durations <= -RESPONSE_SECONDS)):
        notes.append(
            f"Events that end over {RESPONSE_SECONDS:g} s before the run starts are not counted: {early}. "
            "Check that the onsets, with any --onset-shift, count from the first volume."
        )
    elif 2 * onsets.max() < seconds and (onsets + durations).max() + _IDLE_SECONDS < seconds:
        notes.append("No event starts in the run's second half. Check that onsets are in seconds, not in volumes.")
    return notes


def _check_columns(source: Events, factor: Factor) -> None:
    table = source.table
    named = dict.fromkeys(factor.columns, "--factors" if factor.has_cells else "--condition-column")
    for column, flag in (named | {condition.column: "--trials" for condition in factor.trials}).items():
        if not source.has(column):
            by_default = len(table.columns) > 2 and (column, flag) == (Factor.condition_column, "--condition-column")
            remedy = (
                "Name the one that holds the conditions with" if flag == "--condition-column" else "Check the names in"
            )
            raise (ConditionsError if by_default else NoConditionsError)(
                f"{table.path} has no column {column!r}. Its columns are: {listing(table.columns)}. {remedy} {flag}."
            )


def _kinds(source: Events, factor: Factor) -> dict[int, tuple[tuple[str, ...], str, bool]]:
    """The cell, the kind and the eligibility of each row that says anything of what it is.

    A row that cannot count toward a level gets a control for its own type and values. One control for all such rows
    would fit their mean response, and leave the rest to the levels that they tend to follow.
    """
    table = source.table
    cells = zip(*map(source.values, factor.columns), strict=True)
    chosen = [(condition, source.values(condition.column)) for condition in factor.trials]
    column = type_column(table)
    types = source.values(column) if column else [NO_VALUE] * len(table)
    only_by_name = not any(name in table for name in factor.columns) and set(types) != {NO_VALUE}
    kinds = {}
    for row, (cell, own_type) in enumerate(zip(cells, types, strict=True)):
        passes = all(any(accepts(wanted, values[row]) for wanted in one.values) for one, values in chosen)
        if only_by_name and own_type == NO_VALUE and not (chosen and passes):
            continue
        if passes and NO_VALUE not in cell:
            kinds[row] = (cell, _cell_name(cell) if factor.has_cells else cell[0], True)
            continue
        known = [value for value in dict.fromkeys((*cell, own_type)) if value != NO_VALUE]
        marks = [f"{one.column}={values[row]}" for one, values in chosen if values[row] not in (*known, NO_VALUE)]
        if known or marks:
            kinds[row] = (cell, " ".join([*known, *marks]), False)
    return kinds


def _cell_name(values: Sequence[str]) -> str:
    """Signs are spelt out, since file names would lose them.

    >>> _cell_name(["left", "index"]), _cell_name(["CS+", "-1"])
    ('left_index', 'CSplus_minus1')
    """
    return "_".join(re.sub(r"^-(?=[\d.])|-$", "minus", value).replace("+", "plus") for value in values)


def _doubts(source: Events, rows: Sequence[Event], factor: Factor) -> list[str]:
    table, notes = source.table, []
    if untyped := len(table) - len(rows):
        notes.append(f"Rows with no {' or '.join(factor.columns)} are skipped: {untyped} of {len(table)}.")
    if table.short_lines:
        notes.append(
            f"Some rows have fewer cells than the header (line {listing(table.short_lines, most=5)}). "
            "Their last cells are taken as blank; if an earlier one is missing, write n/a there."
        )
    used = {name.lower() for name in (*factor.columns, *factor.modulators)}
    for name in _AMPLITUDES:
        if name not in used and name in table and len(set(source.values(name)) - {NO_VALUE}) > 1:
            notes.append(
                f"The column {name} is not used: every trial has the same height. --modulators {name} would model it."
            )
    kinds = sorted({event.kind for event in rows})
    if table.encoding == LEGACY_ENCODING and (guessed := [name for name in kinds if not name.isascii()]):
        notes.append(_doubt_code_page(table.path, guessed))
    return notes


def _doubt_code_page(path: Path, names: list[str]) -> str:
    """A warning if the names look like Western words with accents, and otherwise an error."""
    reading = f"is not UTF-8. Read as {LEGACY_ENCODING}, it has the types {listing(names)}."
    if any(re.search(r"[^\0-\x7f]{3}", name) for name in names):
        raise DataError(f"{path} {reading} Its code page is probably another one: save it as UTF-8.")
    return f"{path.name} {reading} If those are misspelt, save it as UTF-8."
