"""Gaussian random fields on any graph."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from bids_lhmrpf.model.graph import Graph, adjacency

_STEPS = (2, 4, 8)  # of diffusion; the fewest that reach a correlation are the cheapest
_PROBE_EDGES = 300
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class NoiseField:
    """White noise, diffused over a graph and rescaled so that every node has a variance of exactly 1."""

    step: sparse.csr_array
    steps: int
    scale: NDArray

    def draw(self, columns: int, rng: np.random.Generator, dtype: type = np.float64) -> NDArray:
        """Independent fields, (nodes, columns)."""
        values = rng.standard_normal((len(self.scale), columns), dtype)
        for _ in range(self.steps):
            values = self.step @ values
        return values * self.scale.astype(dtype)[:, None]


def noise_field(graph: Graph, correlation: float) -> NoiseField:
    """The field whose neighbours have, on average, this correlation."""
    if not 0 <= correlation < 1:
        raise ValueError(f"The correlation of neighbours must be at least 0 and below 1, not {correlation}.")
    if correlation == 0 or not len(graph.edges):
        return NoiseField(_step(graph, 0), 0, np.ones(graph.nodes))
    strongest = graph.nodes / len(graph.edges)  # the neighbours together weigh twice the node itself
    for steps in _STEPS:
        if _excess_correlation(strongest, graph, steps, correlation) >= 0:
            weight = optimize.brentq(_excess_correlation, 0, strongest, (graph, steps, correlation), xtol=1e-4)
            step = _step(graph, weight)
            chunks = np.array_split(np.arange(graph.nodes), graph.nodes // _ROWS_AT_ONCE + 1)
            norms = np.concatenate([_norms(_kernel_rows(step, steps, chunk)) for chunk in chunks])
            return NoiseField(step, steps, 1 / norms)
    raise ValueError(f"A correlation of {correlation} between neighbours is too high to simulate on this graph.")


def slow_field(graph: Graph, rng: np.random.Generator, steps: int = 40) -> NDArray:
    """A field that changes over several edges, with mean 0 and standard deviation 1 across the nodes."""
    links = adjacency(graph)
    degree = np.diff(links.indptr)
    values = rng.standard_normal(graph.nodes) * (degree > 0)
    for _ in range(steps):
        values = (values + links @ values) / (1 + degree)
    return np.clip((values - values.mean()) / (values.std() or 1), -3, 3)  # small islands never average out


def _step(graph: Graph, weight: float) -> sparse.csr_array:
    return (sparse.eye_array(graph.nodes, dtype=np.float32) + np.float32(weight) * adjacency(graph)).tocsr()


def _kernel_rows(step: sparse.csr_array, steps: int, nodes: NDArray) -> sparse.csr_array:
    rows = step[nodes]
    for _ in range(steps - 1):
        rows = rows @ step
    return rows


def _norms(rows: sparse.csr_array) -> NDArray:
    return np.sqrt(rows.power(2).sum(axis=1))


def _excess_correlation(weight: float, graph: Graph, steps: int, target: float) -> float:
    probe = np.random.default_rng(0).choice(graph.edges, _PROBE_EDGES)
    step = _step(graph, weight)
    near, far = (_kernel_rows(step, steps, end) for end in probe.T)
    return float(np.mean(near.multiply(far).sum(axis=1) / (_norms(near) * _norms(far)))) - target
