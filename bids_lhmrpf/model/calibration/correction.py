"""What the runs say of their own noise: the corrected covariances, samples of it, and whether there is more than it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.calibration.broad import differs_widely, region_offset
from bids_lhmrpf.model.calibration.contrasts import whiten
from bids_lhmrpf.model.calibration.dispersion import estimate_dispersion, offset_variance
from bids_lhmrpf.model.calibration.noise import is_broad, made_up_noise, resampled_noise
from bids_lhmrpf.model.calibration.notes import Notes
from bids_lhmrpf.model.calibration.region_test import RegionTest, run_region_test
from bids_lhmrpf.model.calibration.runs import Runs
from bids_lhmrpf.model.evidence import Evidence, pool
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.request import Request


@dataclass(frozen=True, eq=False)
class Noise:
    """``dispersion`` is as in ``Posterior``, and each of ``samples`` is like the pooled estimate's error.

    ``broad`` is the estimate as it was given, if it stands alone and varies broadly; ``runs`` then lack its offset.
    """

    runs: Runs
    samples: Iterator[NDArray]
    dispersion: NDArray | None
    test: RegionTest | None
    broad: Evidence | None = None

    @property
    def measured(self) -> bool:
        return self.dispersion is not None

    @property
    def anything_differs(self) -> bool:
        return self.test is None or self.test.rejected

    @property
    def least_rate(self) -> float:
        """Where all is noise, any call is false. So no lower rate than the region test's p value can be kept."""
        return self.test.p_value if self.test else 0.0


def correct_noise(request: Request, rng: np.random.Generator, notes: Notes) -> Noise:
    effects, covariances, graph = request.effects, request.covariances, request.graph
    reported = pool(effects, covariances)  # first, because it checks the arrays
    unit = reported.difference_sd
    contrasts = whiten(effects, covariances, unit)
    within = estimate_dispersion(contrasts, graph)
    factors = within.factors if within else np.ones(effects.shape[:2])
    offsets, linked = offset_variance(effects - reported.mean, covariances, factors, graph)
    if not linked:
        notes.levels_share_no_run(measured=offsets is not None)
    if within is None and (linked or offsets is None):
        notes.noise_not_measured(len(effects))
        return _made_up(reported, graph, rng, notes)

    del reported
    runs = Runs(effects, covariances, factors, offsets)
    dispersion = (runs.evidence.difference_sd / unit) ** 2
    notes.dispersion(within, factors, dispersion)
    test = run_region_test(runs, contrasts, unit, graph, rng)
    notes.region_test(test)
    return Noise(runs, resampled_noise(runs, graph, rng), dispersion, test)


def _made_up(evidence: Evidence, graph: Graph, rng: np.random.Generator, notes: Notes) -> Noise:
    """One estimate, plus and minus a sample of its noise, gives two independent ones of twice the variance."""
    broad = evidence if is_broad(evidence, graph) else None
    if broad:
        offset = region_offset(evidence, graph)
        notes.offset_set_aside(offset)
        evidence = evidence.with_mean(evidence.mean - offset * evidence.difference_sd[:, None])
    samples = made_up_noise(evidence, graph, rng)
    sample, covariance = next(samples), 2 * np.linalg.inv(evidence.precision)
    effects = np.array([evidence.mean + sample, evidence.mean - sample])
    covariances = np.broadcast_to((covariance + covariance.mT) / 2, (2, *covariance.shape))
    runs, unit = Runs(effects, covariances, np.ones(effects.shape[:2])), evidence.difference_sd
    test = run_region_test(runs, whiten(effects, covariances, unit), unit, graph, rng)
    if broad and test and not test.rejected and differs_widely(broad):
        notes.too_broad_to_test()
        return Noise(runs, samples, None, None, broad)
    notes.region_test(test)
    return Noise(runs, samples, None, test, broad)
