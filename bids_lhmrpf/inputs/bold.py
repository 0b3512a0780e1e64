"""Estimates from BOLD images and events that lie in no dataset, by the app's own first level."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.cpus import available_cpus
from bids_lhmrpf.errors import DataError, Problems, UsageError
from bids_lhmrpf.glm.regressors import hrf_terms
from bids_lhmrpf.inputs.background import background_of
from bids_lhmrpf.inputs.bids.confounds import confounds_from_tables
from bids_lhmrpf.inputs.bids.events import Events, check_against_run, events_from_table
from bids_lhmrpf.inputs.bids.runs import RunFiles
from bids_lhmrpf.inputs.bids.timing import LONGEST_TR, SHORTEST_TR, Timing
from bids_lhmrpf.inputs.first_level import BoldRun, estimate
from bids_lhmrpf.inputs.frames import open_tables
from bids_lhmrpf.inputs.given.conditions import choose_levels, level_labels
from bids_lhmrpf.inputs.images import Image, early_mean, open_images, short_names
from bids_lhmrpf.inputs.nodes import common_space, masked_sites, usable_sites
from bids_lhmrpf.inputs.run_plan import RunInputs, RunPlan, check_levels_seen, doubt_durations, plan_run
from bids_lhmrpf.inputs.smoothness import doubt_smoothness
from bids_lhmrpf.inputs.tables import Table, listing
from bids_lhmrpf.limits import MAX_RUNS
from bids_lhmrpf.settings import Factor, FirstLevel, Level
from bids_lhmrpf.spaces.regions.resolution import Region
from bids_lhmrpf.spaces.sites import Sites, Warn
from bids_lhmrpf.spaces.space import Space

_SOURCE = "the events"
_OF_FMRIPREP = ("dvars", "std_dvars", "global_signal", *FirstLevel.confounds)  # together, they mark its whole table
_AIR, _DIM = 1 / 8, 0.4  # of the whole image's mean, and then of the mean of what is brighter than air


@dataclass(frozen=True, kw_only=True)
class Bold:
    """The arguments of ``Estimates.from_bold``."""

    images: Any
    events: Any
    confounds: Any
    mask: Any
    mesh: Any
    levels: Sequence[Level]
    timing: Timing
    settings: FirstLevel
    noise_components: bool


def read_bold(bold: Bold) -> Estimates:
    _check_options(bold)
    images = open_images(bold.images, "images")
    _check_runs(images)
    space = common_space(images, bold.mesh)
    tables = open_tables(bold.events, "events", len(images), ("onset", "duration", Factor.condition_column))
    confounds = open_tables(bold.confounds, "confounds", len(images), FirstLevel.confounds)
    events = [_events(table, image) for table, image in zip(tables, images, strict=True)]
    levels = choose_levels(bold.levels, sorted({name for one in events for name in one.types}), _SOURCE)
    plans = _plan_runs(bold, images, events, confounds, levels)
    notes = [*space.warnings, *doubt_durations(plans)]
    notes += [
        f"{plan.name} has no response to any level, so it is left out."
        for plan in plans
        if not plan.design.present.any()
    ]
    kept = [(plan, image) for plan, image in zip(plans, images, strict=True) if plan.design.present.any()]
    sites, mask_files = (
        (_guess_mask(space, images[0], notes.append), ())
        if bold.mask is None
        else masked_sites(space, bold.mask, notes.append)
    )

    names = tuple(level.name for level in levels)
    used = [
        name
        for plan in plans
        for name, kind in zip(plan.design.columns, plan.design.kinds, strict=True)
        if kind == "confound"
    ]
    settings = replace(bold.settings, confounds=tuple(dict.fromkeys(used)))
    read = [table.path for table in (*tables, *confounds) if table and table.path.is_file()]
    context = Context(
        levels=names,
        level_labels=level_labels(names, "Rename it with levels."),
        space=space,
        design={
            "trial_types": {level.name: list(level.trial_types) for level in levels},
            "first_level": asdict(settings),
        },
        runs=tuple(plan.record for plan, _ in kept),
        sources=short_names([*(file for image in images for file in image.files), *read, *mask_files, *space.sources]),
        background=background_of(images[0]),
        warnings=tuple(notes),
    )
    runs = [BoldRun(plan.name, image.name, plan.design, image.series) for plan, image in kept]
    region = Region("mask", sites, coverage=1.0)
    estimates = estimate(
        context, runs, [region], settings, available_cpus(), progress=None, split=True, components=bold.noise_components
    )
    return doubt_smoothness(estimates[region.name])


def _check_options(bold: Bold) -> None:
    step, start, cut_off = bold.timing.repetition_time, bold.timing.start_time, bold.settings.high_pass
    if not (isinstance(step, Real) and SHORTEST_TR <= step <= LONGEST_TR):
        raise UsageError(
            f"t_r must be the repetition time in seconds, from {SHORTEST_TR:g} to {LONGEST_TR:g}, not {step!r}."
        )
    if not (isinstance(start, Real) and math.isfinite(start)):
        raise UsageError(f"start_time must be a number of seconds, not {start!r}.")
    if not (isinstance(cut_off, Real) and 0 <= cut_off < 1):
        raise UsageError(f"high_pass must be a frequency in Hz, such as 1 / 128, or 0 for none; not {cut_off!r}.")
    try:
        hrf_terms(bold.settings.hrf)
    except ValueError as error:
        raise UsageError(f"hrf {error}") from None


def _check_runs(images: Sequence[Image]) -> None:
    if single := [image.name for image in images if image.count < 2]:
        raise DataError(
            f"{listing(single, most=3)}: one volume is not a run. Give a 4D image for each, or use from_betas."
        )
    if len(images) > MAX_RUNS:
        raise DataError(f"images has {len(images):,} runs, past the limit of {MAX_RUNS:,}.")


def _events(table: Table | None, image: Image) -> Events:
    if table is None:
        raise UsageError(f"{image.name} has no events. Give a table for each run.")
    if len(table) and Factor.condition_column not in table:
        raise DataError(
            f"{table.path} has no column {Factor.condition_column!r}. Its columns are: {listing(table.columns)}. "
            "Rename the one that holds the conditions."
        )
    return events_from_table(table, Factor())


def _plan_runs(
    bold: Bold,
    images: Sequence[Image],
    events: Sequence[Events],
    confounds: Sequence[Table | None],
    levels: Sequence[Level],
) -> list[RunPlan]:
    plans, problems = [], Problems()
    for number, (image, own, table) in enumerate(zip(images, events, confounds, strict=True), 1):
        with problems.collect():
            notes = [*own.warnings, *check_against_run(own, bold.timing.repetition_time * image.count)]
            settings = replace(bold.settings, confounds=_columns(table, image, notes))
            chosen = confounds_from_tables([table] if table else [], [], image.count, settings, [])
            files = RunFiles(f"run-{number}", (Path(image.name),), None, None, None, (), ())
            plans.append(plan_run(RunInputs(files, own, bold.timing, chosen, tuple(notes)), levels, settings))
    problems.raise_any()
    check_levels_seen(plans, _SOURCE)
    return plans


def _columns(table: Table | None, image: Image, notes: list[str]) -> tuple[str, ...]:
    """All of them, unless the table is fMRIPrep's whole, whose hundreds of columns were never meant for one model."""
    if table is None:
        return ()
    if len(table) != image.count or table.short_lines:
        raise DataError(
            f"{table.path} has {len(table) - len(table.short_lines)} whole rows, but {image.name} has {image.count} "
            "volumes. Give a header, and a row for each volume."
        )
    if not all(name in table for name in _OF_FMRIPREP):
        return ("*",)
    notes.append("Of fMRIPrep's whole table of confounds, motion is used, as in the app. For others, give just those.")
    return FirstLevel.confounds


def _guess_mask(space: Space, image: Image, warn: Warn) -> Sites:
    """Whatever is not far dimmer than the head, in the first volumes. A surface has no air in it."""
    mean = np.nan_to_num(early_mean(image), nan=0, posinf=0, neginf=0)
    marked = mean != 0
    if space.kind == "volume" and (mean >= 0).mean() > 0.9 and marked.any():
        marked = mean > _DIM * mean[mean > _AIR * mean.mean()].mean()
        if np.count_nonzero(marked) < np.count_nonzero(mean):
            warn(f"With no mask, the {marked.sum():,} brighter voxels are fitted. They may include the scalp and eyes.")
    if not (sites := usable_sites(space, marked)).size:
        raise DataError(f"The first volumes of {image.name} hold only 0 or NaN. Check that it is the right image.")
    return sites
