"""Starting chains on a field, planning their sweeps, and summarising their draws."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.options import Prior, Sampler, Schedule
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.runner import Job
from bids_lhmrpf.model.starts import Draw, joined_start, split_start


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior to draw from, how to draw, and which groupings to count."""

    field: Field
    prior: Prior
    sampler: Sampler
    groups: dict[str, list[int]]

    def stage(self, sweeps: int, thin: int = 0, hold: bool = False) -> _core.Stage:
        """Sweeps of which every ``thin``-th is kept; with ``hold``, the partitions stay as they are."""
        prior, sampler = self.prior, self.sampler
        inverse_gamma = prior.inverse_gamma(self.field.variance)
        return _core.Stage(sweeps, thin, prior.phi, prior.tau, inverse_gamma, sampler.update, sampler.radius, hold)

    def chain(self, start: Draw, seed: np.random.SeedSequence) -> _core.Chain:
        words = seed.generate_state(4).tolist()
        return _core.Chain(self.field.core, *start, list(self.groups.values()), words)

    def start(self, split: bool) -> Draw:
        return (split_start if split else joined_start)(self.field, self.prior.typical_smoothness(self.field.variance))

    def jobs(self, schedule: Schedule, seed: np.random.SeedSequence) -> list[Job]:
        """New chains that start joined and split by turns, each with its burn-in and its kept sweeps."""
        starts = [self.start(split) for split in (False, True)[: schedule.chains]]
        stages = [self.stage(schedule.burn_in), self.stage(schedule.iterations - schedule.burn_in, schedule.thin)]
        return [(self.chain(starts[k % 2], stream), stages) for k, stream in enumerate(seed.spawn(schedule.chains))]

    def empty_totals(self) -> list[NDArray]:
        """Zeros for the chains to add to. They are written, so that the memory is really there."""
        nodes, levels = self.field.estimates.shape
        widths = (levels * (levels - 1) // 2, 1, levels, levels, len(self.groups), levels, levels)
        return [np.full((nodes, width), 0.0) for width in widths]

    def summarise(self, chains: Sequence[_core.Chain], totals: list[NDArray] | None = None) -> Posterior:
        """The kept draws of these chains, taken together. The result lives in ``totals``, if they are given."""
        nodes, levels = self.field.estimates.shape
        totals = totals or self.empty_totals()
        for chain in chains:
            chain.add_totals(*totals)
        smoothness = np.array([chain.smoothness for chain in chains])
        if self.prior.smoothness is not None:
            smoothness[:] = self.prior.smoothness  # to the last digit, whatever the change of units rounded
        for total in totals:
            total /= smoothness.size
        separation, blocks, alone, larger, split, mean, variance = totals
        variance -= mean**2
        mean += self.field.centre
        larger /= levels - 1
        last_labels, last_effects, _ = chains[0].last_draw()
        np.maximum(variance, 0, out=variance)
        if aside := self.field.aside:
            mean += aside.response[:, None]
            last_effects += aside.response[:, None]
            variance += aside.variance[:, None]
        return Posterior(
            separation=separation,
            cardinality=blocks[:, 0],
            effects=mean,
            effect_variance=variance,
            uniqueness=alone,
            dominance=larger,
            split=dict(zip(self.groups, split.T, strict=True)),
            smoothness=smoothness,
            mean_cardinality=np.array([chain.blocks for chain in chains]) / nodes,
            last_labels=last_labels,
            last_effects=last_effects,
        )

    def describe(self, schedule: Schedule, seed: int) -> dict[str, object]:
        """The settings that a result records."""
        inverse_gamma = self.prior.inverse_gamma(self.field.variance)
        return {
            "phi": float(self.prior.phi),
            "tau": float(self.prior.tau),
            "smoothness_prior": inverse_gamma and list(inverse_gamma),
            "sampler": self.sampler.name,
            "hamming_radius": int(self.sampler.radius),
            **asdict(schedule),
            "seed": seed,
            "kernel": self.field.kernel,
        }
