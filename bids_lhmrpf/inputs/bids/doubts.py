"""What is doubtful or wrong about an analysis's runs taken together, as far as their names and headers tell."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bids_lhmrpf.errors import DataError, Problems, UserError
from bids_lhmrpf.inputs.bids.companions import find_native_volume
from bids_lhmrpf.inputs.bids.discovery import Task
from bids_lhmrpf.inputs.bids.names import Name
from bids_lhmrpf.inputs.bids.resampling import Resampling
from bids_lhmrpf.inputs.bids.runs import RunFiles
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.spaces.files import content_mark, same_content
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import open_nifti

_OWN_ANATOMY = ("t1w", "t2w", "anat", "fsnative")
_SLAB = 80.0  # mm; a thinner field of view cannot hold the cortex


def refuse_copies(runs: Sequence[RunFiles]) -> None:
    """One file under two names. Copies whose bytes differ are found by their noise, once they have been read."""
    alike: dict[bytes, list[RunFiles]] = {}
    for run in runs:
        with suppress(UserError, OSError):  # reported where the file is opened
            alike.setdefault(content_mark(run.bold[0]), []).append(run)
    problems = Problems()
    for first, *others in alike.values():
        for other in others:
            if same_content(first.bold[0], other.bold[0]):
                problems.add(
                    DataError(
                        f"{other.bold[0]} is a copy of {first.bold[0].name}, so one run would be counted twice. "
                        f"Restore the right file, or give --exclude {other.name}."
                    )
                )
    problems.raise_any()


def _sessions_with_own_anatomy(task: Task, resampling: Resampling) -> list[str]:
    """Of the pooled sessions, where the space is the anatomy's and several have one. Their runs need not line up."""
    anatomies = {
        name.get("ses")
        for name in task.index.files
        if name.suffix in ("T1w", "T2w") and name.get("desc") == "preproc" and "space" not in name.entities
    }
    sessions = [label for label in dict.fromkeys(image.get("ses") for image in task.images) if label in anatomies]
    if resampling.space.lower() not in _OWN_ANATOMY or None in anatomies or len(sessions) < 2:
        return []
    return [f"ses-{label}" for label in sessions]


def doubt_alignment(task: Task, resampling: Resampling, runs: int) -> list[str]:
    if resampling.is_native and runs > 1:
        others = sorted({one.template for one in map(Resampling.of, task.images) if not one.is_native})
        better = next((name for name in others if name.lower() in _OWN_ANATOMY), others[0] if others else None)
        remedy = f"Prefer --space {better}" if better else "Have them resampled to the anatomy or a template"
        return [f"Each run is in its own native space, and they may not be aligned. {remedy}."]
    if sessions := _sessions_with_own_anatomy(task, resampling):
        return [_describe_anatomies(sessions, resampling)]
    return []


def remedy_for_grids(task: Task, runs: Sequence[tuple[Name, Space]]) -> str | None:
    """The flag with which runs that lie in these spaces can be analysed. None if they all lie in one."""
    grids: list[list[tuple[Name, Space]]] = []
    for run in runs:
        if not any(grid[0][1].same_as(run[1]) for grid in grids):
            grids.append([])
        next(grid for grid in grids if not grid or grid[0][1].same_as(run[1])).append(run)
    if len(grids) < 2:
        return None
    resampling = Resampling.of(runs[0][0])
    if sessions := _sessions_with_own_anatomy(task, resampling):
        return _describe_anatomies(sessions, resampling)
    for key, remedy in (("ses", "sessions do. Add --per-session"), ("task", "tasks do. Choose with --task-label")):
        if sum(len({bold.get(key) for bold, _ in grid}) for grid in grids) == len({bold.get(key) for bold, _ in runs}):
            return f"The runs differ as their {remedy}, or resample them to one grid."
    odd = [bold.run_name for grid in sorted(grids, key=lambda grid: -len(grid))[1:] for bold, _ in grid]
    return f"Resample them to one grid, choose another --space, or give --exclude {' '.join(odd)}."


def _describe_anatomies(sessions: Sequence[str], resampling: Resampling) -> str:
    return (
        f"The sessions {listing(sessions)} have an anatomy each, so {resampling.space} is another space in each, and "
        "their runs may not be aligned. Add --per-session, or choose a template with --space."
    )


def doubt_coverage(task: Task, bolds: Sequence[Name]) -> list[str]:
    """A surface has no mask to say where the field of view ends, and fMRIPrep fills in what lies beyond."""
    for bold in bolds:
        with suppress(UserError):
            if path := find_native_volume(task.index.files, bold):
                grid = Grid.of(open_nifti(path))
                thickness = min(np.linalg.norm(grid.affine[:3, :3], axis=0) * grid.shape)
                if thickness < _SLAB:
                    return [
                        f"{bold.run_name} is a slab, {thickness:.0f} mm thick. Beyond it, fMRIPrep fills the surface "
                        "with copies of its edge. Faint and exact copies are dropped, but blends of them cannot be "
                        "told from data: keep to the slab with --roi."
                    ]
    return []
