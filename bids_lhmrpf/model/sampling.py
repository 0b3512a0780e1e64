"""The plain posterior."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.evidence import check_shapes, pool
from bids_lhmrpf.model.field import pack
from bids_lhmrpf.model.graph import Graph, check_graph
from bids_lhmrpf.model.options import (
    PUBLISHED_PHI,
    PUBLISHED_TAU,
    Groupings,
    Prior,
    Sampler,
    Schedule,
    group_numbers,
    resolve_seed,
)
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.runner import Progress, Runner


def sample(
    effects: ArrayLike,
    covariances: ArrayLike,
    graph: Graph,
    *,
    phi: float = PUBLISHED_PHI,
    tau: float = PUBLISHED_TAU,
    smoothness: float | None = None,
    smoothness_prior: tuple[float, float] | None = None,
    iterations: int = 5000,
    burn_in: int = 2000,
    thin: int = 10,
    chains: int = 1,
    sampler: str = "auto",
    hamming_radius: int = 1,
    groupings: Groupings | None = None,
    threads: int | None = None,
    seed: int | None = 0,
    progress: Progress = None,
) -> Posterior:
    """Draw from the lhMRPF posterior, taking the covariances and the prior as they are given.

    Args:
        effects: (runs, nodes, levels), with NaN where a run lacks a level.
        covariances: (runs, nodes, levels, levels).
        graph: Which nodes are neighbours.
        phi: The prior's reward for each joined pair.
        tau: Its penalty for each pair on which two neighbours disagree.
        smoothness: A number fixes s, in the data's units squared. By default it is learned.
        smoothness_prior: The inverse gamma's (a, b), in the data's units. By default a is 1/2, and b is half the
            median variance of the pooled estimates.
        iterations: Sweeps in each chain, the burn-in included.
        burn_in: Sweeps to discard.
        thin: Keep every ``thin``-th sweep after that.
        chains: They start all joined and all split by turns.
        sampler: ``"gibbs"`` (which ``"auto"`` means) or ``"hamming-ball"``.
        hamming_radius: How many labels one Hamming ball step may change.
        groupings: Groups of level numbers by name, such as ``{"hand": [[0, 1], [2, 3]]}``, for ``Posterior.split``.
        threads: By default, the CPUs this process may use. The result does not depend on it.
        seed: The same seed gives the same result. ``None`` takes a fresh one.
        progress: Whether to show a bar (by default, on a terminal), or a label for it.

    Raises:
        ValueError: For an invalid option, or invalid arrays; the message names the node.
    """
    effects, covariances = check_shapes(effects, covariances, check_graph(graph).nodes)
    prior, method = Prior(phi, tau, smoothness, smoothness_prior), Sampler(sampler, hamming_radius)
    schedule, groups = Schedule(iterations, burn_in, thin, chains), group_numbers(groupings, effects.shape[2])
    seed = resolve_seed(seed)
    with Runner(threads, progress) as runner:
        target = Target(pack(pool(effects, covariances), graph, prior), prior, method, groups)
        jobs = target.jobs(schedule, np.random.SeedSequence(seed))
        totals = target.empty_totals(jobs[0][0])  # a lack of memory should show now, not after the sampling
        runner.run(jobs)
    return replace(target.summarise([chain for chain, _ in jobs], totals), settings=target.describe(schedule, seed))
