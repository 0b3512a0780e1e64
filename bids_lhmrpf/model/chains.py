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
    """A posterior to draw from, how to draw, and which groupings to count.

    With ``averaged``, the Gibbs sampler's separation is a mean of conditional probabilities, good to under 1e-6, and
    not a share of the draws. With ``brief``, chains tally only what ``separation`` and ``effects`` read.
    """

    field: Field
    prior: Prior
    sampler: Sampler
    groups: dict[str, list[int]]
    averaged: bool = False
    brief: bool = False

    def stage(self, sweeps: int, thin: int = 0, hold: bool = False) -> _core.Stage:
        """Sweeps of which every ``thin``-th is kept; with ``hold``, the partitions stay as they are."""
        prior, sampler = self.prior, self.sampler
        inverse_gamma = prior.inverse_gamma(self.field.variance)
        return _core.Stage(
            sweeps, thin, prior.phi, prior.tau, inverse_gamma, sampler.update, sampler.radius, hold, prior.block_cost
        )

    def chain(self, start: Draw, seed: np.random.SeedSequence) -> _core.Chain:
        words = seed.generate_state(4).tolist()
        tallies = ["separation", "effects"] if self.brief else _core.tallies()
        return _core.Chain(self.field.core, *start, tallies, list(self.groups.values()), self.averaged, words)

    def start(self, split: bool) -> Draw:
        return (split_start if split else joined_start)(self.field, self.prior.typical_smoothness(self.field.variance))

    def jobs(self, schedule: Schedule, seed: np.random.SeedSequence, starts: Sequence[Draw] = ()) -> list[Job]:
        """New chains that take two ``starts`` by turns, or else a joined and a split one, and their stages."""
        starts = starts or [self.start(split) for split in (False, True)[: schedule.chains]]
        stages = [self.stage(schedule.burn_in), self.stage(schedule.iterations - schedule.burn_in, schedule.thin)]
        return [(self.chain(starts[k % 2], stream), stages) for k, stream in enumerate(seed.spawn(schedule.chains))]

    def separation(self, chains: Sequence[_core.Chain]) -> NDArray:
        """(nodes, pairs), over the kept draws of these chains."""
        return _probabilities(self._mean(chains, "separation"))

    def effects(self, chains: Sequence[_core.Chain]) -> NDArray:
        """(nodes, levels), the mean effects over the kept draws of these chains."""
        return self._restore(self._mean(chains, "effects"))

    def empty_totals(self, chain: _core.Chain) -> dict[str, NDArray]:
        """Zeros for such chains to add to. They are written, so that the memory is really there."""
        return {name: np.full((self.field.graph.nodes, chain.width(name)), 0.0) for name in _core.tallies()}

    def summarise(self, chains: Sequence[_core.Chain], totals: dict[str, NDArray] | None = None) -> Posterior:
        """The kept draws of these chains, taken together. The result lives in ``totals``, if they are given."""
        means = {name: self._mean(chains, name, totals[name] if totals else None) for name in _core.tallies()}
        smoothness = np.array([chain.smoothness for chain in chains])
        if self.prior.smoothness is not None:
            smoothness[:] = self.prior.smoothness  # to the last digit, whatever the change of units rounded
        variance = means["squares"]
        variance -= means["effects"] ** 2
        np.maximum(variance, 0, out=variance)
        means["dominance"] /= variance.shape[1] - 1
        last_labels, last_effects, _ = chains[0].last_draw()
        if units := self.field.units:
            last_effects = last_effects * units.scale[:, None] + units.origin[:, None]
            variance *= units.scale[:, None] ** 2
            variance += units.variance[:, None]
        return Posterior(
            separation=_probabilities(means["separation"]),
            cardinality=means["cardinality"][:, 0],
            effects=self._restore(means["effects"]),
            effect_variance=variance,
            uniqueness=means["uniqueness"],
            dominance=means["dominance"],
            split=dict(zip(self.groups, means["split"].T, strict=True)),
            smoothness=smoothness,
            mean_cardinality=np.array([chain.blocks for chain in chains]) / self.field.graph.nodes,
            last_labels=last_labels,
            last_effects=last_effects,
        )

    def _mean(self, chains: Sequence[_core.Chain], tally: str, total: NDArray | None = None) -> NDArray:
        if total is None:
            total = np.zeros((self.field.graph.nodes, chains[0].width(tally)))
        for chain in chains:
            chain.add_total(tally, total)
        total /= sum(len(chain.blocks) for chain in chains)
        return total

    def _restore(self, effects: NDArray) -> NDArray:
        """Put back, in place, what was taken from the effects before sampling."""
        effects += self.field.centre
        if units := self.field.units:
            effects *= units.scale[:, None]
            effects += units.origin[:, None]
        return effects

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


def _probabilities(means: NDArray) -> NDArray:
    """An averaged estimate can stray just past 0 or 1."""
    return np.clip(means, 0, 1, out=means)
