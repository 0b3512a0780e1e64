"""The unique-volume table, turned so that a reader can compare along a row."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bids_lhmrpf.analysis.unique_volume import SIZE_COLUMNS
from bids_lhmrpf.report.sections.maps import METHOD_TITLES


@dataclass(frozen=True)
class Amount:
    count: int
    size: float
    share: float


@dataclass(frozen=True)
class VolumeTable:
    """One region. ``rows`` has, by label and then by method, the amount of each participant."""

    region: str
    noun: str
    unit: str
    rows: dict[tuple[str, str], dict[str, list[Amount]]] = field(default_factory=dict)

    @property
    def methods(self) -> list[str]:
        return list(next(iter(self.rows.values())))


def volume_tables(rows: Iterable[dict[str, Any]]) -> list[VolumeTable]:
    """From the rows of ``volume_rows``, of one participant or of many."""
    tables: dict[str, VolumeTable] = {}
    for row in rows:
        unit, (count, size) = next((unit, names) for unit, names in SIZE_COLUMNS.items() if names[0] in row)
        table = tables.setdefault(row["region"], VolumeTable(row["region"], count, unit))
        amounts = table.rows.setdefault(_label(row), {}).setdefault(METHOD_TITLES[row["method"]], [])
        amounts.append(Amount(row[count], row[size], row["share"]))
    return list(tables.values())


def _label(row: dict[str, Any]) -> tuple[str, str]:
    """The scope, and the words for the row."""
    if row["scope"] == "level":
        return "level", row["name"]
    words = "Any level" if row["rule"] == "any" else "Every level"
    return row["scope"], words + (f" in {row['name']} ({row['grouping']})" if row["scope"] == "group" else "")
