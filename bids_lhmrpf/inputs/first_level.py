"""Streaming each run's BOLD through its GLM, several runs at once."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.estimates import Estimates, keep_nodes
from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.glm.ar1 import RunFit, fit_ar1
from bids_lhmrpf.glm.components import FEWEST_NODES, FEWEST_RUNS, Sample, choose_components, sample_places, take_sample
from bids_lhmrpf.glm.design import Design
from bids_lhmrpf.glm.parts import shared_correlation, split_in_time
from bids_lhmrpf.inputs.screening import Screening
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.model.graph import neighbour_average
from bids_lhmrpf.model.request import RUN_PART, Replicates
from bids_lhmrpf.settings import FirstLevel
from bids_lhmrpf.spaces.regions.resolution import Region
from bids_lhmrpf.spaces.sites import Checkpoint, Sites

logger = logging.getLogger(__name__)

_SERIES_BUDGET = 2**30  # bytes of BOLD held at once, over all threads; one run is always allowed
_NODES_PROBED = 1000
_BATCH_NODES = 2**14
# More covariances than this are kept in single precision, if no variance inflation is so high that rounding would tell.
_MOST_DOUBLES, _ROUNDS_SAFELY = 2**24, 100


@dataclass(frozen=True, eq=False)
class BoldRun:
    """``source`` names the BOLD in messages. ``read`` gives its series, (volumes, sites), in any thread."""

    name: str
    source: Path | str
    design: Design
    read: Callable[[Sites, Checkpoint], NDArray[np.float32]]


@dataclass(frozen=True, eq=False)
class _Fits:
    """Where the runs put their fits of one region. A level that a run lacks is NaN."""

    effects: NDArray[np.float64]  # (runs or parts, nodes, levels)
    covariances: NDArray[np.floating]  # (runs or parts, nodes, levels, levels)
    rho: NDArray[np.float64]  # (runs, nodes), the noise's autocorrelation; NaN at a site with no usable data


def estimate(
    context: Context,
    runs: Sequence[BoldRun],
    regions: Sequence[Region],
    settings: FirstLevel,
    nprocs: int = 1,
    progress: bool | None = False,
    split: bool = False,
    components: bool = False,
) -> dict[str, Estimates]:
    """Each region's estimates by its name, in percent signal change.

    A site is dropped if in some run it is not finite, is constant, has a mean that is not positive, or fails the
    screening. The result does not depend on ``nprocs``. With ``progress``, a bar is shown on a terminal.
    With ``split``, a single run gives the estimates of its parts in time, if its design allows.
    With ``components``, each region's GLM gains nuisance regressors from its own data, if they help. All runs are then
    looked at before any is fitted, and those that do not fit in memory together are read twice.
    """
    if not regions:
        return {}
    screening = Screening(context.space, regions, [run.name for run in runs])
    ends = np.cumsum([len(region.sites) for region in regions])
    divided, parts = split_in_time(runs[0].design) if split and len(runs) == 1 else (runs[0].design.matrix, 1)
    matrices = [divided, *(run.design.matrix for run in runs[1:])]
    well_posed = not any((run.design.collinearity > _ROUNDS_SAFELY).any() for run in runs)
    fits = [_blank(region, len(runs), parts, len(context.levels), well_posed) for region in regions]
    places = {
        index: sample_places(neighbour_average(context.space.graph(region.sites)))
        for index, region in enumerate(regions)
        if components and parts * len(runs) >= FEWEST_RUNS and len(region.sites) >= FEWEST_NODES
    }
    samples: dict[tuple[int, int], Sample] = {}  # by region and run
    chosen: dict[int, list[NDArray]] = {}
    held: dict[int, NDArray] = {}
    run_bytes = 4 * max(len(run.design.kept) for run in runs) * len(screening.sites)
    workers = max(1, min(nprocs, _SERIES_BUDGET // run_bytes))

    def look(position: int, checkpoint: Checkpoint) -> None:
        run, count = runs[position], parts * int(runs[position].design.present.sum())
        series = run.read(screening.sites, checkpoint)
        _check_series(series[:, : ends[-1]], run)
        held[position] = screening.look(position, series, run.design)
        if not places:
            return fit(position, checkpoint)
        by_region = np.split(held[position], ends[:-1], axis=1)
        for index, own in places.items():
            samples[index, position] = take_sample(by_region[index], own, run.design, matrices[position], count)
        if position >= _SERIES_BUDGET // run_bytes - workers and len(runs) > workers:
            del held[position]
        return None

    def fit(position: int, checkpoint: Checkpoint) -> None:
        run = runs[position]
        series = held.pop(position) if position in held else run.read(screening.sites, checkpoint)[:, : ends[-1]]
        kept, present = run.design.kept, np.flatnonzero(run.design.present)
        for index, own in enumerate(np.split(series, ends[:-1], axis=1)):
            matrix = np.hstack([matrices[position], chosen[index][position]]) if index in chosen else matrices[position]
            for nodes in (slice(first, first + _BATCH_NODES) for first in range(0, own.shape[1], _BATCH_NODES)):
                found = fit_ar1(own[:, nodes], matrix, parts * len(present), kept, settings.bias_correction, checkpoint)
                _store(found, fits[index], position, nodes, present)

    steps = len(runs) * (1 + bool(places))
    with (
        threadpool_limits(1),
        tqdm(total=steps, desc="first level", leave=False, disable=progress is False or None) as bar,
    ):
        _for_each_run(look, len(runs), workers, bar)
        if places:
            chosen = {index: choose_components([samples.pop((index, k)) for k in range(len(runs))]) for index in places}
            _for_each_run(fit, len(runs), workers, bar)

    screening.refuse_repeats([run.source for run in runs])
    for index, full in enumerate(fits):
        full.rho[screening.rejected(index)] = np.nan
        context = replace(context, warnings=(*context.warnings, *screening.warnings(index, np.isnan(full.rho))))
    estimates, problems, design = {}, Problems(), runs[0].design
    for index, (region, full) in enumerate(zip(regions, fits, strict=True)):
        notes: dict[str, float] = {"noise_components": chosen[index][0].shape[1]} if index in chosen else {}
        if parts > 1:
            notes["parts_correlation"] = shared_correlation(divided, design.kept, int(design.present.sum()), parts)
        with problems.collect():
            estimates[region.name] = _usable_estimates(context, runs, region, full, notes)
    problems.raise_any()
    return estimates


def _for_each_run(work: Callable[[int, Checkpoint], None], runs: int, workers: int, bar: tqdm) -> None:
    """Every run's problems are raised together."""
    abandoned, pool = threading.Event(), ThreadPoolExecutor(workers)

    def checkpoint() -> None:
        if abandoned.is_set():  # Ctrl-C reaches only the main thread
            raise CancelledError

    try:
        futures = [pool.submit(work, position, checkpoint) for position in range(runs)]
        for _ in as_completed(futures):
            bar.update()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
    problems = Problems()
    for future in futures:
        with problems.collect():
            future.result()
    problems.raise_any()


def _blank(region: Region, runs: int, parts: int, levels: int, may_round: bool) -> _Fits:
    shape = (runs * parts, len(region.sites))
    dtype = np.float32 if may_round and math.prod(shape) * levels**2 > _MOST_DOUBLES else np.float64
    # Not filled yet, so that they take their memory only as the series give theirs up.
    effects, covariances = np.empty((*shape, levels)), np.empty((*shape, levels, levels), dtype)
    return _Fits(effects, covariances, np.full((runs, shape[1]), np.nan))


def _check_series(series: NDArray, run: BoldRun) -> None:
    path, volumes = run.source, len(run.design.kept)
    if len(series) != volumes:
        raise DataError(f"{path} now has {len(series)} volumes, not {volumes}. It changed during the analysis.")
    sample = series[:, :: max(1, series.shape[1] // _NODES_PROBED)][run.design.kept].astype(np.float64)
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    mean, spread = sample.mean(axis=0), sample.std(axis=0)
    if 2 * np.count_nonzero(np.abs(mean) < spread / 4) > np.count_nonzero(spread):
        raise DataError(
            f"{path} varies around zero, so percent signal change has no meaning. "
            "Use fMRIPrep's own output, not a demeaned, standardised or denoised copy."
        )


def _store(fit: RunFit, target: _Fits, position: int, nodes: slice, present: NDArray) -> None:
    if len(present) < target.effects.shape[2]:
        own_rows = slice(position, position + len(target.effects) // len(target.rho))
        target.effects[own_rows, nodes] = target.covariances[own_rows, nodes] = np.nan
    for part, first in enumerate(range(0, fit.effects.shape[1], len(present) or 1)):
        own = slice(first, first + len(present))
        target.effects[position + part, nodes][:, present] = fit.effects[:, own]
        target.covariances[position + part, nodes][:, present[:, None], present] = fit.covariances[:, own, own]
    target.rho[position, nodes] = fit.rho


def _usable_estimates(
    context: Context, runs: Sequence[BoldRun], region: Region, full: _Fits, notes: dict[str, float]
) -> Estimates:
    failed = np.isnan(full.rho)
    usable, counts = np.asarray(~failed.any(axis=0)), failed.sum(axis=1)
    if not usable.any():
        worst = [run.source for run, count in zip(runs, counts, strict=True) if count == counts.max()]
        raise DataError(
            f"The region {region.name} has no usable data: everywhere in it, some run is NaN, constant, not positive "
            f"or beyond the field of view, most of all {listing(worst, most=3)}. "
            "Check the region, or leave that run out."
        )
    logger.debug("Unusable sites of %s in each run: %s", region.name, counts.tolist())
    replicates = Replicates("run", tuple(run.name for run in runs))
    if len(full.effects) > len(runs):
        replicates = Replicates(
            RUN_PART, tuple(f"{runs[0].name}, part {1 + part}" for part in range(len(full.effects)))
        )
    return Estimates(
        context=context,
        region=region.name,
        sites=region.sites[usable],
        effects=keep_nodes(full.effects, usable),
        covariances=keep_nodes(full.covariances, usable),
        replicates=replicates,
        coverage=region.coverage,
        dropped=int((~usable).sum()),
        notes={"autocorrelation": float(full.rho[:, usable].mean()), **notes},
    )
