"""The brief fits that calibration makes many of."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.options import Prior, Sampler
from bids_lhmrpf.model.runner import Runner
from bids_lhmrpf.model.starts import Draw

BURN_IN, KEPT, THIN = 40, 60, 2
SWEEPS = BURN_IN + KEPT


@dataclass(frozen=True, eq=False)
class ShortFit:
    target: Target
    chain: _core.Chain

    def separation(self) -> NDArray:
        return self.target.separation([self.chain])

    def effects(self) -> NDArray:
        return self.target.effects([self.chain])


def short_fits(
    problems: Sequence[tuple[Field, Prior, Draw]], runner: Runner, seed: np.random.SeedSequence, length: float = 1.0
) -> list[ShortFit]:
    """One chain for each field, prior and start. The same seed gives the same streams, so that fits compare fairly."""
    fits, jobs = [], []
    for index, (field, prior, start) in enumerate(problems):
        target = Target(field, prior, Sampler(), {}, averaged=True, brief=True)
        stream = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, index))
        chain = target.chain(start._replace(smoothness=prior.typical_smoothness(field.variance)), stream)
        fits.append(ShortFit(target, chain))
        jobs.append((chain, [target.stage(round(length * BURN_IN)), target.stage(round(length * KEPT), THIN)]))
    runner.run(jobs, "calibrating", problems[0][0].graph.nodes)
    return fits
