"""Streaming each run's BOLD through its GLM, several runs at once."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.glm.ar1 import RunFit, fit_ar1
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import FirstLevel
from bids_lhmrpf.spaces.regions.resolution import Region
from bids_lhmrpf.workflow.plan import Plan
from bids_lhmrpf.workflow.run_plan import RunPlan

logger = logging.getLogger(__name__)

_SERIES_BUDGET = 2**30  # bytes of BOLD held at once, over all threads; one run is always allowed
_NODES_PROBED = 1000


@dataclass(frozen=True, eq=False)
class RegionEstimates:
    """A region's first level, in percent signal change. A level that a run lacks is NaN in that run."""

    sites: NDArray[np.integer]  # (nodes,), those with usable data in every run
    effects: NDArray[np.float64]  # (runs, nodes, levels)
    covariances: NDArray[np.float64]  # (runs, nodes, levels, levels)
    rho: NDArray[np.float64]  # (runs, nodes), the noise's autocorrelation
    dropped: int  # sites that in some run are not finite, are constant, or have a mean that is not positive


def estimate(
    plan: Plan,
    settings: FirstLevel,
    regions: Sequence[Region] | None = None,
    nprocs: int = 1,
    progress: bool | None = False,
) -> dict[str, RegionEstimates]:
    """Fit every run in ``regions``, by default all of the plan's. Each file is read once.

    The result does not depend on ``nprocs``. With ``progress``, a bar is shown on a terminal.
    """
    regions = plan.regions if regions is None else regions
    if not regions:
        return {}
    sites = np.concatenate([region.sites for region in regions])
    ends = np.cumsum([len(region.sites) for region in regions])
    estimates = {region.name: _blank(region, len(plan.runs), len(plan.levels)) for region in regions}
    abandoned = threading.Event()

    def checkpoint() -> None:
        if abandoned.is_set():  # Ctrl-C reaches only the main thread
            raise CancelledError

    def work(position: int) -> None:
        run = plan.runs[position]
        series = plan.space.read_series(run.files.bold, sites, checkpoint)
        _check_series(series, run)
        design, present = run.design, np.flatnonzero(run.design.present)
        for target, part in zip(estimates.values(), np.split(series, ends[:-1], axis=1), strict=True):
            fit = fit_ar1(part, design.matrix, len(present), design.kept, settings.bias_correction, checkpoint)
            _store(fit, target, position, present)

    longest = max(run.volumes for run in plan.runs)
    pool = ThreadPoolExecutor(max(1, min(nprocs, _SERIES_BUDGET // (4 * longest * len(sites)))))
    bar = tqdm(total=len(plan.runs), desc="first level", unit="run", leave=False, disable=progress is False or None)
    try:
        with threadpool_limits(1), bar:
            futures = [pool.submit(work, position) for position in range(len(plan.runs))]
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
    for name in estimates:
        with problems.collect():
            estimates[name] = _drop_unusable(estimates[name], name, plan)
    problems.raise_any()
    return estimates


def _blank(region: Region, runs: int, levels: int) -> RegionEstimates:
    shape = (runs, len(region.sites))
    effects, covariances = np.full((*shape, levels), np.nan), np.full((*shape, levels, levels), np.nan)
    return RegionEstimates(region.sites, effects, covariances, np.full(shape, np.nan), 0)


def _check_series(series: NDArray, run: RunPlan) -> None:
    path = run.files.bold[0]
    if len(series) != run.volumes:
        raise DataError(f"{path} now has {len(series)} volumes, not {run.volumes}. It changed during the analysis.")
    sample = series[:, :: max(1, series.shape[1] // _NODES_PROBED)][run.design.kept].astype(np.float64)
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    mean, spread = sample.mean(axis=0), sample.std(axis=0)
    if 2 * np.count_nonzero(np.abs(mean) < spread / 4) > np.count_nonzero(spread):
        raise DataError(
            f"{path} varies around zero, so percent signal change has no meaning. "
            "Use fMRIPrep's own output, not a demeaned, standardised or denoised copy."
        )


def _store(fit: RunFit, target: RegionEstimates, position: int, present: NDArray) -> None:
    target.effects[position][:, present] = fit.effects
    target.covariances[position][:, present[:, None], present] = fit.covariances
    target.rho[position] = fit.rho


def _drop_unusable(full: RegionEstimates, name: str, plan: Plan) -> RegionEstimates:
    failed = np.isnan(full.rho)
    usable = ~failed.any(axis=0)
    if usable.all():
        return full
    counts = failed.sum(axis=1)
    if not usable.any():
        worst = [run.files.bold[0] for run, count in zip(plan.runs, counts, strict=True) if count == counts.max()]
        raise DataError(
            f"The region {name} has no usable data: everywhere in it, some run is NaN, constant or not positive, "
            f"most of all {listing(worst, most=3)}. Check the region, or leave that run out."
        )
    logger.debug("Unusable sites of %s in each run: %s", name, counts.tolist())
    effects, covariances, rho = (array.compress(usable, axis=1) for array in (full.effects, full.covariances, full.rho))
    return RegionEstimates(full.sites[usable], effects, covariances, rho, int((~usable).sum()))
