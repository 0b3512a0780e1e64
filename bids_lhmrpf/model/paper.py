"""The published start and schedule."""

from dataclasses import replace

import numpy as np

from bids_lhmrpf.model.chains import Draw, Target
from bids_lhmrpf.model.options import Schedule
from bids_lhmrpf.model.partitions import merge_transitively, pair_indices
from bids_lhmrpf.model.runner import Job

SCHEDULE = Schedule(iterations=5000, burn_in=2000, thin=10, chains=1)
SMOOTHNESS_PRIOR = (0.5, 0.5)
_FIRST_SMOOTHNESS = 1000.0
_JOINED_AT_FIRST = 0.9  # the share of pairwise differences, smallest first
_HELD, _RISING = 500, 750  # the first sweeps hold the partitions, and tau rises from 0 meanwhile


def paper_jobs(target: Target, schedule: Schedule, seed: np.random.SeedSequence) -> list[Job]:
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
