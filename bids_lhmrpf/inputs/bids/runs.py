"""The files of each run, in one resampling."""

import json
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.inputs.bids import companions
from bids_lhmrpf.inputs.bids.discovery import Task
from bids_lhmrpf.inputs.bids.names import Name
from bids_lhmrpf.inputs.bids.other_trees import confounds_in
from bids_lhmrpf.inputs.bids.resampling import Resampling
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MAX_RUNS


@dataclass(frozen=True)
class RunFiles:
    name: str  # such as sub-01_ses-1_task-tap_run-2
    bold: tuple[Path, ...]  # one file, or the left and right hemispheres
    events: Path | None
    confounds: Path | None
    mask: Path | None  # volumes only
    sidecars: tuple[Path, ...]  # the derivative's, from the general to the specific
    raw_sidecars: tuple[Path, ...]
    more_confounds: tuple[Path, ...] = ()  # from --confounds-dir

    @property
    def paths(self) -> tuple[Path, ...]:
        """Without links to files that were not fetched: a run that passed its checks did not need them."""
        paths = (*self.bold, self.events, self.confounds, self.mask, *self.sidecars, *self.raw_sidecars)
        return tuple(path for path in (*paths, *self.more_confounds) if path and path.is_file())


def group_runs(task: Task, resampling: Resampling) -> tuple[list[list[Name]], list[str]]:
    """The images of each run, and a warning for each run that exists only in other resamplings."""
    runs: dict[tuple[tuple[str, str], ...], list[Name]] = {}
    for image in task.images:
        if Resampling.of(image) == resampling:
            runs.setdefault(image.run, []).append(image)
    if len(runs) > MAX_RUNS:
        raise DataError(
            f"{task.name} has {len(runs)} runs, over the limit of {MAX_RUNS}. Select fewer, or use --per-session."
        )
    _refuse_versions([images[0] for images in runs.values()])
    found = {images[0].acquisition for images in runs.values()}
    absent = dict.fromkeys(image.run_name for image in task.images if image.acquisition not in found)
    return list(runs.values()), [f"{name} has no BOLD in {resampling.template}, so it is left out." for name in absent]


def gather_files(task: Task, images: list[Name]) -> RunFiles:
    """Those of the run whose images, in one resampling, are given."""
    chosen = _one_series(images, task)
    bold = chosen[0]
    events = companions.find_events(task.roots, bold)
    # Early surface files have no sidecar. The run's timing is the same in every resampling.
    resamplings = (bold, *(image for image in task.images if image.run == bold.run))
    sidecars = (companions.find_sidecars(task.roots.derivatives, image) for image in resamplings)
    return RunFiles(
        name=bold.run_name,
        bold=tuple(name.path for name in chosen),
        events=companions.only_events(events, bold) if events else None,
        confounds=companions.find_confounds(task.index.files, bold),
        mask=companions.find_mask(task.index.files, bold) if Resampling.of(bold).kind == "volume" else None,
        sidecars=tuple(next(filter(None, sidecars), ())),
        raw_sidecars=tuple(companions.find_sidecars(task.roots.raw, bold)),
        more_confounds=tuple(path for root in task.roots.confounds for path in confounds_in(root, bold)),
    )


def _refuse_versions(runs: list[Name]) -> None:
    """Two versions of one acquisition share their noise, and would pass for a replication."""
    seen: dict[tuple[tuple[str, str], ...], Name] = {}
    for run in runs:
        other = seen.setdefault(run.acquisition, run)
        if other is not run:
            keys = sorted({key for key, _ in set(run.run) ^ set(other.run)})
            query = json.dumps({"bold": {key: other.get(key) for key in keys}})
            raise UsageError(
                f"{other.run_name} and {run.run_name} are {'reconstructions' if keys == ['rec'] else 'versions'} of "
                f"one run: {' and '.join(f'{key}-' for key in keys)} does not name an acquisition, so it would be "
                f"counted twice. Choose one with --exclude, or with a --bids-filter-file such as {query}."
            )


def _one_series(images: list[Name], task: Task) -> list[Name]:
    """The combined echoes before a single one, and both hemispheres of a surface."""
    name = images[0].run_name
    images = [image for image in images if "echo" not in image.entities] or images
    if len({image.get("echo") for image in images}) > 1:
        combined = {Resampling.of(i).template for i in task.images if i.run == images[0].run and not i.get("echo")}
        remedy = (
            f"Use --space {min(combined)}"
            if combined
            else "fMRIPrep's --level resampling leaves it so, in the run's own space. Rerun it with --level full"
        )
        raise UsageError(
            f"{name} has several echoes and no combined series in this space. {remedy}, or choose an echo with a "
            f'--bids-filter-file such as {{"bold": {{"echo": "{images[1].get("echo")}"}}}}.'
        )
    sides = ("L", "R") if Resampling.of(images[0]).kind == "surface" else (None,)
    chosen = []
    for side in sides:
        found = [image for image in images if image.get("hemi") == side]
        if not found:
            raise MissingInputError(f"{images[0].path} has no hemi-{side} counterpart. Both hemispheres are needed.")
        if len(found) > 1:
            raise DataError(f"{name} has its BOLD twice: {listing(image.path for image in found)}. Keep one.")
        chosen += found
    return chosen
