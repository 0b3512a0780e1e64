"""Whether chains have converged, and running them until they have."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.convergence import effective_size, rhat
from bids_lhmrpf.model.decision import fdr_thresholds
from bids_lhmrpf.model.options import Schedule
from bids_lhmrpf.model.runner import Runner

Rate = Callable[[NDArray], float]  # from a separation to the rate of the Bayesian rule

LARGEST_RHAT, LEAST_ESS, LARGEST_DISAGREEMENT, LEAST_OVERLAP = 1.05, 100, 0.01, 0.95
_FEW_CALLS = 100  # added to both sides, so that a handful of borderline calls cannot keep a small region sampling


@dataclass(frozen=True)
class Convergence:
    """Chains have converged if they agree, pair by pair, and their calls overlap. Where there is no overlap to measure,
    the traces' R-hat and effective sample size stand in for it.

    Attributes:
        disagreement: The share of pairs whose separation differs by over 1/2 between two chains.
        overlap: Dice's coefficient of the calls of the chains that started joined and of those that started split.
    """

    converged: bool
    rhat: dict[str, float | None]
    ess: dict[str, float | None]
    disagreement: float | None
    overlap: float | None
    sweeps: int
    cap: int

    def warnings(self) -> list[str]:
        if self.converged:
            return []
        if self.overlap is None:
            rhats, sizes = ([one for one in table.values() if one is not None] for table in (self.rhat, self.ess))
            figures = [f"R-hat {max(rhats):.3f} (aim: at most {LARGEST_RHAT})"] if rhats else []
            figures += [
                f"effective sample size {min(sizes):.0f} (at least {LEAST_ESS})" if sizes else "too few draws to judge"
            ]
        else:
            figures = [f"the chains share {self.overlap:.1%} of their calls (aim: at least {LEAST_OVERLAP:.0%})"]
        if self.disagreement is not None:
            figures += [f"chains disagree on {self.disagreement:.2%} of pairs (at most {LARGEST_DISAGREEMENT:.0%})"]
        return [
            f"Sampling did not converge in {self.sweeps:,} sweeps: {'; '.join(figures)}. "
            "Weak patches and borderline calls may change with the seed. More iterations may help."
        ]


def assess(
    target: Target, chains: Sequence[_core.Chain], sweeps: int, cap: int, rate: Rate | None = None
) -> Convergence:
    """Given the Bayesian rule's ``rate`` and two chains or more, the calls at that rate must have settled."""
    traces = {
        "smoothness": np.array([chain.smoothness for chain in chains]),
        "mean_cardinality": np.array([chain.blocks for chain in chains]),
    }
    rhats = {name: rhat(trace) for name, trace in traces.items()}
    sizes = {name: effective_size(trace) for name, trace in traces.items()}
    disagreement = _disagreement(target, chains) if len(chains) > 1 else None
    enough = len(chains) > 1 and not math.isnan(sizes["mean_cardinality"])
    overlap = _overlap(target, chains, rate) if rate and enough else None
    if overlap is None:
        settled = (
            not any(value > LARGEST_RHAT for value in rhats.values())  # a trace that never varies has none
            and all(size >= LEAST_ESS for size in sizes.values())
        )
    else:
        settled = overlap >= LEAST_OVERLAP
    converged = settled and (disagreement or 0) <= LARGEST_DISAGREEMENT
    return Convergence(converged, _finite(rhats), _finite(sizes), disagreement, overlap, int(sweeps), int(cap))


def run_until_converged(
    target: Target, chains: Sequence[_core.Chain], schedule: Schedule, cap: int, rate: Rate, runner: Runner
) -> tuple[Schedule, Convergence]:
    """While the cap allows, count all sweeps so far as burn-in, and keep twice as many as last time."""
    while not (state := assess(target, chains, schedule.iterations, cap, rate)).converged:
        kept = 2 * (schedule.iterations - schedule.burn_in)
        if schedule.iterations + kept > cap:
            break
        schedule = replace(schedule, burn_in=schedule.iterations, iterations=schedule.iterations + kept)
        for chain in chains:
            chain.forget_draws()
        runner.run([(chain, [target.stage(kept, schedule.thin)]) for chain in chains], "sampling longer")
    return schedule, state


def _disagreement(target: Target, chains: Sequence[_core.Chain]) -> float:
    lowest = target.separation(chains[:1]).astype(np.float32)
    highest = lowest.copy()
    for chain in chains[1:]:
        separation = target.separation([chain])
        np.minimum(lowest, separation, out=lowest)
        np.maximum(highest, separation, out=highest)
    return float(np.mean(highest - lowest > 0.5))


def _overlap(target: Target, chains: Sequence[_core.Chain], rate: Rate) -> float:
    separation = target.separation(chains)
    least = fdr_thresholds(separation, np.array([rate(separation)]))[0]
    del separation
    joined, split = (target.separation(chains[first::2]) >= least for first in (0, 1))
    return float(2 * ((joined & split).sum() + _FEW_CALLS) / (joined.sum() + split.sum() + 2 * _FEW_CALLS))


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in values.items()}
