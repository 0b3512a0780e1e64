"""The paper preset: the published prior, start and schedule, with no calibration."""

from dataclasses import asdict, replace

import numpy as np

from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.field import pack
from bids_lhmrpf.model.options import PUBLISHED_PHI, PUBLISHED_TAU, Prior, Schedule
from bids_lhmrpf.model.partitions import merge_transitively, pair_indices
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Request
from bids_lhmrpf.model.runner import Job
from bids_lhmrpf.model.starts import Draw
from bids_lhmrpf.model.stopping import assess

SCHEDULE = Schedule(iterations=5000, burn_in=2000, thin=10, chains=1)
_SMOOTHNESS_PRIOR = (0.5, 0.5)
_FIRST_SMOOTHNESS = 1000.0
_JOINED_AT_FIRST = 0.9  # the share of pairwise differences, smallest first
_HELD, _RISING = 500, 750  # the first sweeps hold the partitions, and tau rises from 0 meanwhile


def fit_as_published(request: Request) -> Posterior:
    options, schedule = request.options, request.schedule
    phi, tau = (
        PUBLISHED_PHI if options.phi is None else options.phi,
        PUBLISHED_TAU if options.tau is None else options.tau,
    )
    prior = Prior(phi, tau, smoothness_prior=_SMOOTHNESS_PRIOR)
    field = pack(pool(request.effects, request.covariances), request.graph, prior)
    target = Target(field, prior, request.sampler, request.groups)
    jobs = _jobs(target, schedule, np.random.SeedSequence(options.seed))
    request.runner.run(jobs)
    chains = [chain for chain, _ in jobs]
    state = assess(target, chains, schedule.iterations, cap=schedule.iterations)
    skipped = "The paper preset skips the dispersion, the region test and the choice of prior."
    return replace(
        target.summarise(chains),
        settings=target.describe(schedule, options.seed),
        diagnostics={"convergence": asdict(state), "skipped": [skipped]},
        warnings=(
            f"{skipped} On real noise its false discovery rate can be far higher than stated.",
            *state.warnings(),
        ),
    )


def _jobs(target: Target, schedule: Schedule, seed: np.random.SeedSequence) -> list[Job]:
    """Chains on the published schedule. A shorter burn-in shortens its phases in proportion."""
    estimates = target.field.estimates
    first, second = pair_indices(estimates.shape[1])
    gaps = np.abs(estimates[:, first] - estimates[:, second])
    labels = merge_transitively(gaps > np.quantile(gaps, _JOINED_AT_FIRST))
    start = Draw(labels, np.zeros(estimates.shape), _FIRST_SMOOTHNESS)

    held, rising = (min(sweeps, sweeps * schedule.burn_in // SCHEDULE.burn_in) for sweeps in (_HELD, _RISING))
    priors = [replace(target.prior, tau=target.prior.tau * sweep / rising) for sweep in range(held, rising)]
    stages = [
        target.stage(held, hold=True),
        *(replace(target, prior=prior).stage(1) for prior in priors),
        target.stage(schedule.burn_in - rising),
        target.stage(schedule.iterations - schedule.burn_in, schedule.thin),
    ]
    return [(target.chain(start, stream), stages) for stream in seed.spawn(schedule.chains)]
