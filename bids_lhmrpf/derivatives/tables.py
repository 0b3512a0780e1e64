"""Tables as tab-separated text that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")  # with their full-width forms
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


def encode_table(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """The rows under a header of their keys. None, NaN and absent keys become n/a."""
    return encode_columns(columns_of(rows))


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def encode_columns(columns: Mapping[str, Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(zip(*(map(_cell, values) for values in columns.values()), strict=True))
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> str:
    """Text stays on one line, and gains an apostrophe where a spreadsheet would run it as a formula."""
    if isinstance(value, str):
        text = _CONTROL.sub(" ", value)
        return f"'{text}" if _FORMULA.match(text) else text
    if value is None or value != value:
        return "n/a"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.8g}" if isinstance(value, float) else str(value)
