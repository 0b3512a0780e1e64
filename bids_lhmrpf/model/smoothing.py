"""Smoothing along a graph, in steps that each average a node with its neighbours."""

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.graph import Graph, neighbour_average

_PROBES = 16


def smooth(graph: Graph, values: NDArray, steps: int) -> NDArray:
    """Along the first axis, which is the nodes'."""
    for _ in range(steps):
        values = neighbour_average(graph) @ values
    return values


def nodes_averaged(graph: Graph, steps: int) -> NDArray:
    """(nodes,), about how many times smoothing lowers the variance of independent values."""
    probes = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (graph.nodes, _PROBES))
    return 1 / smooth(graph, np.square(smooth(graph, probes, steps)).mean(axis=1), steps)
