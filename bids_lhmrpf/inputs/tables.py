"""The one reader of users' tables. A file saved by a spreadsheet gives the same values as a clean one."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.text_files import read_text
from bids_lhmrpf.limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_ROWS

Row = tuple[int, list[str]]  # the line on which it starts, and its cells

_DELIMITERS = "\t;,| "
_SAMPLE = 50  # rows from which the delimiter and the header are told
_NO_NUMBER = frozenset({"", "n/a", "#n/a", "na", "nan"})
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,'\u2019 \u00a0\u202f]\d{3})+(\.\d*)?", re.ASCII)
_SWAP_MARKS = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Table:
    """A table's cells as trimmed text. Columns are found by name, in any case."""

    path: Path
    columns: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]  # each row's line in the file, from 1
    short_lines: list[int]  # of rows with fewer cells than the header, which were filled at their end
    delimiter: str
    encoding: str

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._positions(name))

    def title(self, name: str) -> str:
        """A column's name as the header spells it."""
        return self.columns[self._position(name)]

    def text(self, name: str) -> list[str]:
        position = self._position(name)
        return [row[position] for row in self.rows]

    def _position(self, name: str) -> int:
        positions = self._positions(name)
        if not positions:
            raise DataError(f"{self.path} has no column {name!r}. Its columns are: {listing(self.columns)}.")
        if len(positions) > 1:
            raise DataError(f"{self.path} has {len(positions)} columns called {name!r}. Keep one of them.")
        return positions[0]

    def numbers(self, name: str, rows: Iterable[int] | None = None) -> NDArray[np.float64]:
        """A column, or some rows of it, with NaN for a blank or ``n/a``. Other text is an error with its line."""
        cells = self.text(name)
        own_marks = _decimal_marks(cells)
        values = []
        for row in range(len(cells)) if rows is None else rows:
            readings = _readings(cells[row])
            if len(readings) == 2 and readings["."] != readings[","]:
                values.append(self._choose(readings, own_marks, name, row))
            elif readings:
                values.append(next(iter(readings.values())))
            elif cells[row].lower() in _NO_NUMBER:
                values.append(math.nan)
            else:
                raise self.error(name, row, "is not a number. Correct it")
        return np.array(values, dtype=float)

    def error(self, name: str, row: int, complaint: str) -> DataError:
        """The error for one cell, with its line and its value."""
        return DataError(f"{self.path}, line {self.lines[row]}: {name} {self.text(name)[row][:60]!r} {complaint}.")

    def _positions(self, name: str) -> list[int]:
        exact = [index for index, column in enumerate(self.columns) if column == name]
        return exact or [index for index, column in enumerate(self.columns) if _fold(column) == _fold(name)]

    def _choose(self, readings: dict[str, float], own_marks: set[str], name: str, row: int) -> float:
        """1,234 and 1.234 each have two readings. The column's other cells decide, or else the table's."""
        if len(own_marks) == 1:
            return readings[min(own_marks)]
        decimal = min(readings, key=lambda mark: abs(readings[mark]))
        usual = own_marks or self._marks or {"," if self.delimiter == ";" and decimal == "," else "."}
        if usual == {decimal} or (decimal == "." and not own_marks and "." in usual):
            return readings[decimal]
        small, large = sorted(readings.values(), key=abs)
        raise self.error(
            name,
            row,
            f"could be {small:g} or {large:g}. Save the table with decimal points and no thousands separators",
        )

    @cached_property
    def _marks(self) -> set[str]:
        return _decimal_marks(chain.from_iterable(self.rows))


def read_table(path: Path, expected: Sequence[str] = ()) -> Table:
    """Read delimited text with a header. ``expected`` column names help to tell the header from a title above it."""
    text, encoding = read_text(path, MAX_TABLE_BYTES)
    _check_size(path, text)
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    delimiter = _delimiter(text, expected)
    try:
        rows = list(_rows(text, delimiter))
    except csv.Error as error:
        rows = _rows_without_quoting(text) if delimiter == "\t" else []
        if not rows:
            raise DataError(f"{path} is not a readable table: {error}. Look for a quote that is not closed.") from None
    if not rows:
        raise DataError(f"{path} is empty. A table needs a line of column names.")
    start = _header_position(rows[:_SAMPLE], expected)
    header, body = _trim(rows[start][1]), rows[start + 1 :]
    if len(header) * len(body) > MAX_TABLE_CELLS:
        raise DataError(f"{path} has more than the limit of {MAX_TABLE_CELLS:,} cells. Is it the right file?")
    cells = [_fit_row(path, row, len(header), delimiter) for row in body]
    short = [line for line, given in body if len(given) < len(header)]
    return Table(path, tuple(header), cells, [line for line, _ in body], short, delimiter, encoding)


def is_number(cell: str) -> bool:
    """Whether ``Table.numbers`` would take the cell for a number or a missing one."""
    return bool(_readings(cell)) or cell.lower() in _NO_NUMBER


def listing(names: Iterable[object], most: int = 30) -> str:
    """Names for a message, cut short when they are many."""
    words = [str(name)[:200] for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "") or "none"


def _check_size(path: Path, text: str) -> None:
    if max(text.count("\n"), text.count("\r")) > MAX_TABLE_ROWS + 1:
        raise DataError(f"{path} has more than the limit of {MAX_TABLE_ROWS:,} rows. Is it the right file?")
    if max(map(text.count, _DELIMITERS)) > MAX_TABLE_CELLS:
        raise DataError(f"{path} has more than the limit of {MAX_TABLE_CELLS:,} cells. Is it the right file?")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        in_a_row = max(1, len(cells) - 1) if delimiter in ", " else 1  # these two also stand in prose
        if any(later.count(delimiter) >= in_a_row for cell in cells if "\n" in cell for later in cell.split("\n")[1:]):
            raise csv.Error(f"a cell on line {line} runs on into the following rows")
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield line, cells
        line = reader.line_num + 1


def _rows_without_quoting(text: str) -> list[Row]:
    """Many programs write a stimulus such as ``"Hello`` as it is. That reading holds if all rows have one width."""
    lines = enumerate(io.StringIO(text, newline=None), 1)
    rows = [(number, [cell.strip() for cell in line.split("\t")]) for number, line in lines if line.strip()]
    return rows if len({len(cells) for _, cells in rows}) == 1 else []


def _delimiter(text: str, expected: Sequence[str]) -> str:
    """The one that yields the most expected names; else the first that splits most rows."""
    samples: dict[str, list[Row]] = {}
    for mark in _DELIMITERS:
        rows = samples[mark] = []
        with suppress(csv.Error):  # reported when the whole file is read
            for row in islice(_rows(text[: 2**20], mark), _SAMPLE):
                rows.append(row)
    headers = {mark: rows[at][1] for mark, rows in samples.items() if (at := _named_row(rows, expected)) is not None}
    if headers:
        return max(headers, key=lambda mark: _count_expected(headers[mark], expected))
    del samples[" "]  # spaces also stand inside cells, so they count only between names that are known
    splitting = (mark for mark, rows in samples.items() if 2 * sum(len(cells) > 1 for _, cells in rows) > len(rows))
    return next(splitting, "\t")


def _count_expected(cells: Sequence[str], expected: Sequence[str]) -> int:
    return len({_fold(name) for name in expected}.intersection(map(_fold, cells))) if expected else 0


def _named_row(rows: Sequence[Row], expected: Sequence[str]) -> int | None:
    """The first row that holds the most expected names."""
    counts = [_count_expected(cells, expected) for _, cells in rows]
    return counts.index(max(counts)) if any(counts) else None


def _header_position(rows: Sequence[Row], expected: Sequence[str]) -> int:
    named = _named_row(rows, expected)
    if named is not None:
        return named
    widths = [len(_trim(cells)) for _, cells in rows]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    for position, (_, cells) in enumerate(rows):
        if widths[position] >= usual:  # a title is narrower than the table, and a header holds no numbers
            return position - 1 if position and any(map(_readings, cells)) else position
    return 0


def _fit_row(path: Path, row: Row, width: int, delimiter: str) -> list[str]:
    line, cells = row
    if any(cells[width:]):
        hint = "Decimal commas need another delimiter" if delimiter == "," else "Look for a stray delimiter"
        raise DataError(f"{path}, line {line}: {len(_trim(cells))} cells under {width} column names. {hint}.")
    return cells if len(cells) == width else (cells + [""] * width)[:width]


def _trim(cells: list[str]) -> list[str]:
    return cells[: max(index for index, cell in enumerate(cells) if cell) + 1]


def _fold(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFC", name).casefold())


def _readings(cell: str) -> dict[str, float]:
    """The cell's finite value under each decimal mark that makes it a number."""
    cell = cell.replace("\u2212", "-")
    readings = {}
    for mark, spelling in ((".", cell), (",", cell.translate(_SWAP_MARKS))):
        if _PLAIN.fullmatch(spelling):
            readings[mark] = float(spelling)
        elif _GROUPED.fullmatch(spelling):
            readings[mark] = float(re.sub(r"[^\d.+-]", "", spelling))
    return {mark: value for mark, value in readings.items() if math.isfinite(value)}


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks used by cells that can be read in one way only."""
    return {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}
