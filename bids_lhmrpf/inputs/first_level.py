"""Streaming each run's BOLD through its GLM, several runs at once."""

import logging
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
from bids_lhmrpf.glm.design import Design
from bids_lhmrpf.glm.halves import shared_correlation, split_in_time
from bids_lhmrpf.inputs.screening import Screening
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.model.request import HALF_RUN, Replicates
from bids_lhmrpf.settings import FirstLevel
from bids_lhmrpf.spaces.regions.resolution import Region
from bids_lhmrpf.spaces.sites import Checkpoint, Sites

logger = logging.getLogger(__name__)

_SERIES_BUDGET = 2**30  # bytes of BOLD held at once, over all threads; one run is always allowed
_NODES_PROBED = 1000
_BATCH_NODES = 2**15


@dataclass(frozen=True, eq=False)
class BoldRun:
    """``source`` names the BOLD in messages. ``read`` gives its series, (volumes, sites), in any thread."""

    name: str
    source: Path | str
    design: Design
    read: Callable[[Sites, Checkpoint], NDArray[np.float32]]


@dataclass(frozen=True, eq=False)
class _Fits:
    """Where the runs put their fits of one region. A level that a run lacks stays NaN."""

    effects: NDArray[np.float64]  # (runs or halves, nodes, levels)
    covariances: NDArray[np.float64]  # (runs or halves, nodes, levels, levels)
    rho: NDArray[np.float64]  # (runs, nodes), the noise's autocorrelation; NaN at a site with no usable data


def estimate(
    context: Context,
    runs: Sequence[BoldRun],
    regions: Sequence[Region],
    settings: FirstLevel,
    nprocs: int = 1,
    progress: bool | None = False,
    halve: bool = False,
) -> dict[str, Estimates]:
    """Each region's estimates by its name, in percent signal change. Each run is read once.

    A site is dropped if in some run it is not finite, is constant, has a mean that is not positive, or fails the
    screening.
    The result does not depend on ``nprocs``. With ``progress``, a bar is shown on a terminal.
    With ``halve``, a single run gives the estimates of its two halves, if its design allows.
    """
    if not regions:
        return {}
    screening = Screening(context.space, regions, [run.name for run in runs])
    sites = screening.sites
    ends = np.cumsum([len(region.sites) for region in regions])
    halves = split_in_time(runs[0].design) if halve and len(runs) == 1 else None
    parts = 1 if halves is None else 2
    fits = [_blank(region, len(runs), parts, len(context.levels)) for region in regions]
    abandoned = threading.Event()

    def checkpoint() -> None:
        if abandoned.is_set():  # Ctrl-C reaches only the main thread
            raise CancelledError

    def work(position: int) -> None:
        run = runs[position]
        series = run.read(sites, checkpoint)
        _check_series(series[:, : ends[-1]], run)
        series = screening.look(position, series, run.design)
        design, present = run.design, np.flatnonzero(run.design.present)
        matrix, count = design.matrix if halves is None else halves, parts * len(present)
        for target, own in zip(fits, np.split(series, ends[:-1], axis=1), strict=True):
            for nodes in (slice(first, first + _BATCH_NODES) for first in range(0, own.shape[1], _BATCH_NODES)):
                fit = fit_ar1(own[:, nodes], matrix, count, design.kept, settings.bias_correction, checkpoint)
                _store(fit, target, position, nodes, present)

    longest = max(len(run.design.kept) for run in runs)
    pool = ThreadPoolExecutor(max(1, min(nprocs, _SERIES_BUDGET // (4 * longest * len(sites)))))
    bar = tqdm(total=len(runs), desc="first level", unit="run", leave=False, disable=progress is False or None)
    try:
        with threadpool_limits(1), bar:
            futures = [pool.submit(work, position) for position in range(len(runs))]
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
    screening.refuse_repeats([run.source for run in runs])
    for index, full in enumerate(fits):
        full.rho[screening.rejected(index)] = np.nan
        context = replace(context, warnings=(*context.warnings, *screening.warnings(index, np.isnan(full.rho))))
    estimates, notes, design = {}, {}, runs[0].design
    if halves is not None:
        notes["halves_correlation"] = shared_correlation(halves, design.kept, int(design.present.sum()))
    for region, full in zip(regions, fits, strict=True):
        with problems.collect():
            estimates[region.name] = _usable_estimates(context, runs, region, full, notes)
    problems.raise_any()
    return estimates


def _blank(region: Region, runs: int, parts: int, levels: int) -> _Fits:
    shape = (runs * parts, len(region.sites))
    effects, covariances = np.full((*shape, levels), np.nan), np.full((*shape, levels, levels), np.nan)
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
        replicates = Replicates(HALF_RUN, (f"{runs[0].name}, first half", f"{runs[0].name}, second half"))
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
