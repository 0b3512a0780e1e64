"""Whether chains have converged, and running them until they have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_lhmrpf import _core
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.convergence import effective_size, rhat
from bids_lhmrpf.model.options import Schedule
from bids_lhmrpf.model.runner import Runner

LARGEST_RHAT, LEAST_ESS, LARGEST_DISAGREEMENT = 1.05, 100, 0.01


@dataclass(frozen=True)
class Convergence:
    """``disagreement`` is the share of pairs whose separation differs by over 1/2 between two chains."""

    converged: bool
    rhat: dict[str, float | None]
    ess: dict[str, float | None]
    disagreement: float | None
    sweeps: int
    cap: int

    def warnings(self) -> list[str]:
        if self.converged:
            return []
        rhats, sizes = ([value for value in table.values() if value is not None] for table in (self.rhat, self.ess))
        figures = [f"R-hat {max(rhats):.3f} (aim: at most {LARGEST_RHAT})"] if rhats else []
        figures += [
            f"effective sample size {min(sizes):.0f} (at least {LEAST_ESS})" if sizes else "too few draws to judge"
        ]
        if self.disagreement is not None:
            figures += [f"chains disagree on {self.disagreement:.2%} of pairs (at most {LARGEST_DISAGREEMENT:.0%})"]
        return [
            f"Sampling did not converge in {self.sweeps:,} sweeps: {'; '.join(figures)}. "
            "Weak patches and borderline calls may change with the seed. More iterations may help."
        ]


def assess(target: Target, chains: Sequence[_core.Chain], sweeps: int, cap: int) -> Convergence:
    traces = {
        "smoothness": np.array([chain.smoothness for chain in chains]),
        "mean_cardinality": np.array([chain.blocks for chain in chains]),
    }
    rhats = {name: rhat(trace) for name, trace in traces.items()}
    sizes = {name: effective_size(trace) for name, trace in traces.items()}
    disagreement = _disagreement(target, chains) if len(chains) > 1 else None
    converged = (
        not any(value > LARGEST_RHAT for value in rhats.values())  # a trace that never varies has none
        and all(size >= LEAST_ESS for size in sizes.values())
        and (disagreement or 0) <= LARGEST_DISAGREEMENT
    )
    return Convergence(converged, _finite(rhats), _finite(sizes), disagreement, int(sweeps), int(cap))


def run_until_converged(
    target: Target, chains: Sequence[_core.Chain], schedule: Schedule, state: Convergence, runner: Runner
) -> tuple[Schedule, Convergence]:
    """While the cap allows, count all sweeps so far as burn-in, and keep twice as many as last time."""
    while not state.converged:
        kept = min(2 * (schedule.iterations - schedule.burn_in), state.cap - schedule.iterations)
        if kept <= schedule.iterations - schedule.burn_in:
            break
        schedule = replace(schedule, burn_in=schedule.iterations, iterations=schedule.iterations + kept)
        for chain in chains:
            chain.forget_draws()
        runner.run([(chain, [target.stage(kept, schedule.thin)]) for chain in chains], "sampling longer")
        state = assess(target, chains, schedule.iterations, state.cap)
    return schedule, state


def _disagreement(target: Target, chains: Sequence[_core.Chain]) -> float:
    lowest = highest = target.summarise(chains[:1]).separation
    for chain in chains[1:]:
        separation = target.summarise([chain]).separation
        lowest, highest = np.minimum(lowest, separation), np.maximum(highest, separation)
    return float(np.mean(highest - lowest > 0.5))


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in values.items()}
