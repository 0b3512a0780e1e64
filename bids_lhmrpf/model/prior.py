"""Draws from the partition prior alone, with no effects and no data."""

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.field import pack
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Prior, Sampler, Schedule
from bids_lhmrpf.model.runner import Runner


def sample_prior(
    graph: Graph, levels: int, phi: float, tau: float, sweeps: int, burn_in: int, seed: int, start: str = "joined"
) -> tuple[NDArray, NDArray]:
    """Traces of the mean joined pairs at a node, and of the mean disagreements across an edge.

    ``sweeps`` includes the burn-in, and ``start`` is "joined" or "split". It runs in one thread, without the GIL.
    """
    Schedule(sweeps, burn_in, 1, 1)
    shape = (1, graph.nodes, levels)
    unused = pool(np.zeros(shape), np.broadcast_to(np.eye(levels), (*shape, levels)))
    target = Target(pack(unused, graph), Prior(phi, tau), Sampler(), {})
    chain = target.chain(target.start(split={"joined": False, "split": True}[start]), np.random.SeedSequence(seed))
    stages = [
        _core.Stage(count, thin, phi, tau, None, _core.Update.prior_only)
        for count, thin in ((burn_in, 0), (sweeps - burn_in, 1))
    ]
    with Runner(threads=1, progress=False) as runner:
        runner.run([(chain, stages)])
    return chain.joined / graph.nodes, chain.disagreements / max(1, len(graph.edges))
