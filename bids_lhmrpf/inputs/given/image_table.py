"""Estimates from a table that lists another package's effect and variance images."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context, Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.given.assembly import UNCORRELATED, check_size, diagonal_covariances, named_levels
from bids_lhmrpf.inputs.tables import Table, listing, read_table
from bids_lhmrpf.inputs.text_files import LEGACY_ENCODING
from bids_lhmrpf.spaces.regions.atlas_files import read_atlas
from bids_lhmrpf.spaces.regions.label_choice import choose_nonzero
from bids_lhmrpf.spaces.sites import Sites, Warn
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import describe_shape, open_nifti
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace

_COLUMNS = ("run", "level", "effect", "variance")
_NO_VALUE = re.compile(r"|#?n/a|nan|#[a-z/0]+[!?]", re.IGNORECASE)  # with a spreadsheet's errors, such as #REF!
_NEGATIVE_SHARE = 0.1  # resampling can push a few variances below 0; more than this is not a variance image


@dataclass(frozen=True)
class _Row:
    run: str
    level: str
    effect: Path
    variance: Path


def read_images(path: Path, mask: Path | None) -> Estimates:
    """Keep the voxels of the mask at which every effect is finite and every variance is finite and positive."""
    table = read_table(path, _COLUMNS)
    rows = _rows(table)
    runs, levels = list(dict.fromkeys(row.run for row in rows)), list(dict.fromkeys(row.level for row in rows))
    check_size(path, len(runs), len(levels), "Give one row for each run and level.")
    files = [file for row in rows for file in (row.effect, row.variance)]
    space = _common_space(files)
    warnings = [UNCORRELATED, *_guessed_names(table, levels)]
    # Packages fill the voxels outside their own mask with 0 or NaN.
    sites = _masked(space, mask, warnings.append) if mask else np.flatnonzero(_variances(rows[0].variance) > 0)
    effects, variances = np.full((2, len(runs), len(sites), len(levels)), np.nan)
    usable = np.ones(len(sites), bool)
    for row in rows:
        effect, variance = _values(row.effect)[sites], _variances(row.variance)[sites]
        usable &= np.isfinite(effect) & np.isfinite(variance) & (variance > 0)
        if not usable.any():
            raise DataError(
                f"With {row.effect} and {row.variance}, no voxel is left that has a finite effect and a positive "
                f"variance in every image. Check them{f' and {mask}' if mask else ''}, or remove their row from {path}."
            )
        place = runs.index(row.run), slice(None), levels.index(row.level)
        effects[place], variances[place] = effect, variance
    names, labels = named_levels(levels, f"Rename it in {path}.")
    read = (path, *files, *([mask] if mask else []))
    context = Context(
        levels=names,
        level_labels=labels,
        space=space,
        origin=Origin(methods=("They were given as images, with their variances.",), units=None),
        sources=tuple(file.name for file in read),
        warnings=(*warnings, *_gaps(rows, runs, levels, usable)),
    )
    return Estimates(
        context=context,
        sites=sites[usable],
        effects=effects[:, usable],
        covariances=diagonal_covariances(variances[:, usable]),
        files=read,
    )


def _rows(table: Table) -> list[_Row]:
    runs = _filled(table, "run") if "run" in table else ["1"] * len(table)
    seen: dict[object, int] = {}
    rows = []
    cells = zip(runs, *(_filled(table, column) for column in _COLUMNS[1:]), strict=True)
    for index, (run, level, effect, variance) in enumerate(cells):
        run = str(int(run)) if run.isdecimal() and len(run) < 20 else trial_type(run)
        row = _Row(run, trial_type(level), table.path.parent / effect, table.path.parent / variance)
        for column, key, remedy in (
            ("level", (row.run, row.level), "Give each level once in each run, with the run in a column called run"),
            ("effect", row.effect, "Each row needs an effect image of its own"),
        ):
            if (first := seen.setdefault(key, index)) != index:
                raise table.error(column, index, f"repeats line {table.lines[first]}. {remedy}")
        if row.effect == row.variance:
            raise table.error("variance", index, "is also the row's effect. Name the variance image")
        rows.append(row)
    return rows


def _filled(table: Table, column: str) -> list[str]:
    cells = table.text(column)
    for index, cell in enumerate(cells):
        if _NO_VALUE.fullmatch(cell):
            raise table.error(column, index, "has no value. Fill it in; where a run lacks a level, leave out the row")
    return cells


def _common_space(files: list[Path]) -> VolumeSpace:
    problems = Problems()
    grids: dict[Path, Grid] = {}
    for path in files:
        with problems.collect():
            image = open_nifti(path)
            if image.is_cifti or max(image.shape[3:], default=1) > 1:
                raise DataError(
                    f"{path} has the size {describe_shape(image.shape)}, but each image must be one 3D volume. "
                    "Split it, or pass the arrays in an .npz file."
                )
            grids[path] = Grid.of(image)
            first = next(iter(grids))
            if not grids[first].same_as(grids[path]):
                raise DataError(f"{path} has {grids[path]}, but {first} has {grids[first]}. Resample them to one grid.")
    problems.raise_any()
    return VolumeSpace(grids[files[0]])


def _values(path: Path) -> NDArray:
    return open_nifti(path).read().ravel()


def _variances(path: Path) -> NDArray:
    values = _values(path)
    negative, positive = int((values < 0).sum()), int((values > 0).sum())
    if negative > _NEGATIVE_SHARE * (negative + positive):
        raise DataError(
            f"{path} is negative in {negative:,} voxels, so it is not a variance. Are the table's columns swapped?"
        )
    return values


def _masked(space: VolumeSpace, mask: Path, warn: Warn) -> Sites:
    atlas = read_atlas(mask)
    [chosen] = choose_nonzero([atlas], warn)
    sites, _ = space.locate(chosen)
    if not sites.size:
        raise DataError(f"The mask {mask} marks no voxel of the images. Check that it lies in their space.")
    if atlas.grid and not space.grid.same_as(atlas.grid):
        warn(f"{mask.name} is not on the images' grid, and was resampled by nearest neighbour.")
    return sites


def _guessed_names(table: Table, levels: list[str]) -> list[str]:
    guessed = [level for level in levels if not level.isascii()]
    if table.encoding != LEGACY_ENCODING or not guessed:
        return []
    return [f"{table.path.name} is not Unicode. If these levels look wrong, save it as UTF-8: {listing(guessed)}."]


def _gaps(rows: list[_Row], runs: list[str], levels: list[str], usable: NDArray[np.bool_]) -> list[str]:
    present = {(row.run, row.level) for row in rows}
    notes = [
        f"Run {run} has no row for {', '.join(lacking)}, and says nothing about that."
        for run in runs
        if (lacking := [level for level in levels if (run, level) not in present])
    ]
    if dropped := int((~usable).sum()):
        notes.append(f"{dropped:,} voxel(s) were left out: some image has no finite effect or positive variance there.")
    return notes
