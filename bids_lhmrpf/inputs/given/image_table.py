"""Estimates from a table that lists another package's images: a row for each effect, with its run and level."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.given.betas import Betas, read_betas
from bids_lhmrpf.inputs.images import Image, open_image, single_map
from bids_lhmrpf.inputs.tables import Table, listing, read_table
from bids_lhmrpf.inputs.text_files import LEGACY_ENCODING
from bids_lhmrpf.settings import Level

_COLUMNS = ("run", "level", "effect", "variance")
_NO_VALUE = re.compile(r"|#?n/a|nan|#[a-z/0]+[!?]", re.IGNORECASE)  # with a spreadsheet's errors, such as #REF!
_LIKE_VARIANCE = re.compile(r"var|error|^(se|sem|sd|std|stderr|stdev|sigma)$", re.IGNORECASE)
_LIKE_RUN = re.compile(r"run|ses|block|chunk|scan|fold", re.IGNORECASE)


def read_images(path: Path, asked: Sequence[Level] = (), mask: Any = None, mesh: Any = None) -> Estimates:
    table = read_table(path, _COLUMNS)
    if not len(table):
        raise DataError(f"{path} has no rows. Give one for each run and level.")
    unused = [name for name in table.columns if name not in [table.title(one) for one in _COLUMNS if one in table]]
    if "variance" not in table and (alike := list(filter(_LIKE_VARIANCE.search, unused))):
        raise DataError(
            f"{path} has no column 'variance', but has {alike[0]!r}. Rename it if it holds variances (square a "
            "standard error first), or remove it to have them estimated from the scatter."
        )
    runs = [_run(cell) for cell in _filled(table, "run")] if "run" in table else ["1"] * len(table)
    levels = list(map(trial_type, _filled(table, "level")))
    notes = [*_repeats(table, runs, levels, unused), *_guessed_names(table, levels)]
    effects, variances = _images(table)
    return read_betas(Betas(str(path), effects, levels, runs, variances, (path,), notes), asked, mask, mesh)


def _run(cell: str) -> str:
    return str(int(cell)) if cell.isdecimal() and len(cell) < 20 else trial_type(cell)


def _filled(table: Table, column: str) -> list[str]:
    cells = table.text(column)
    for index, cell in enumerate(cells):
        if _NO_VALUE.fullmatch(cell):
            raise table.error(column, index, "has no value. Fill it in; where a run lacks a level, leave out the row")
    return cells


def _repeats(table: Table, runs: list[str], levels: list[str], unused: list[str]) -> Iterator[str]:
    """Rows of one run and level are its trials, unless it looks as if the runs' column has another name."""
    seen: dict[tuple[str, str], int] = {}
    for index, cell in enumerate(zip(runs, levels, strict=True)):
        if (first := seen.setdefault(cell, index)) != index:
            if "run" not in table and ("variance" in table or any(map(_LIKE_RUN.search, unused))):
                raise table.error(
                    "level", index, f"repeats line {table.lines[first]}. Give each row's run in a column called run"
                )
            if "variance" in table:
                lines = f"lines {table.lines[first]} and {table.lines[index]}"
                yield f"Rows of {table.path.name} with one run and level, such as {lines}, are averaged as its trials."
                return


def _images(table: Table) -> tuple[list[Image], list[Image]]:
    """A cell names a file, or two hemispheres' GIFTI files with a comma between them."""
    columns = {name: _filled(table, name) for name in _COLUMNS[2:] if name == "effect" or name in table}
    folder, seen = table.path.parent, dict[Path, int]()
    for index, cell in enumerate(columns["effect"]):
        if (first := seen.setdefault(folder / cell, index)) != index:
            raise table.error("effect", index, f"repeats line {table.lines[first]}. Each row needs an image of its own")
        if "variance" in columns and folder / cell == folder / columns["variance"][index]:
            raise table.error("variance", index, "is also the row's effect. Name the variance image")
    problems = Problems()
    images: dict[str, list[Image]] = {"effect": [], "variance": []}
    for name, cells in columns.items():
        for cell in cells:
            paths = [folder / part for part in re.split(r"(?<=\.gii), *", cell)]
            with problems.collect():
                image = open_image(paths if paths[1:] else paths[0], cell)
                images[name].append(single_map(image, "Split it, or give it to Estimates.from_betas in Python."))
    problems.raise_any()
    return images["effect"], images["variance"]


def _guessed_names(table: Table, levels: list[str]) -> list[str]:
    guessed = [level for level in dict.fromkeys(levels) if not level.isascii()]
    if table.encoding != LEGACY_ENCODING or not guessed:
        return []
    return [f"{table.path.name} is not Unicode. If these levels look wrong, save it as UTF-8: {listing(guessed)}."]
