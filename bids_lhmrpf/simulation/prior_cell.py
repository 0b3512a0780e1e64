"""The partition prior alone at one phi and tau, from a joined and from a split start."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.field import Field, pack
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Prior, Sampler
from bids_lhmrpf.model.partitions import block_counts
from bids_lhmrpf.model.starts import Draw

STARTS = ("joined", "split")
_THIN, _DRAWS_PER_COUNT = 5, 8  # blocks are counted in Python, so less often
_LARGEST_RHAT = 1.1


@dataclass(frozen=True, eq=False)
class Cell:
    """
    Attributes:
        joined: (starts, draws), the mean number of joined pairs at a node.
        disagreements: (starts, draws), the mean number of pairs on which the ends of an edge disagree.
        cardinality: (starts, levels), the probability of 1, 2... blocks at a node.
    """

    phi: float
    tau: float
    joined: NDArray
    disagreements: NDArray
    cardinality: NDArray

    @property
    def variances(self) -> tuple[float, float]:
        return float(self.joined.var()), float(self.disagreements.var())

    @property
    def mixed(self) -> bool:
        """Whether both halves of both chains agree. If not, the variances describe the starts, and not the prior."""
        return all(
            trace.var() <= _LARGEST_RHAT**2 * trace.reshape(2 * len(STARTS), -1).var(axis=1).mean() + 1e-20
            for trace in (self.joined, self.disagreements)
        )


def periodic_lattice(size: int) -> Graph:
    """A cube of ``size`` nodes a side whose edges wrap round, so that from a size of 3 each node has six neighbours."""
    index = np.arange(size**3).reshape(size, size, size)
    edges = [np.column_stack([index.ravel(), np.roll(index, 1, axis).ravel()]) for axis in range(3)]
    return Graph.from_edges(index.size, np.concatenate(edges))


def field_without_data(graph: Graph, levels: int) -> Field:
    """The core wants estimates, though the prior's update never reads them."""
    shape = (1, graph.nodes, levels)
    return pack(pool(np.zeros(shape), np.broadcast_to(np.eye(levels), (*shape, levels))), graph)


def sample_cell(
    field: Field, graph: Graph, prior: Prior, sweeps: int, seed: np.random.SeedSequence, monitor: _core.Monitor
) -> Cell:
    """Run each chain for about ``sweeps``, and discard the first quarter. Stopping the ``monitor`` ends it early."""
    target, levels = Target(field, prior, Sampler(), {}), field.estimates.shape[1]
    burn_in, stretch = (
        _core.Stage(count, thin, prior.phi, prior.tau, None, _core.Update.prior_only)
        for count, thin in ((sweeps // 4, 0), (_THIN * _DRAWS_PER_COUNT, _THIN))
    )
    apart = np.tile(np.arange(levels, dtype=np.int8), (graph.nodes, 1))
    starts = [Draw(labels, np.zeros(apart.shape), 1.0) for labels in (np.zeros_like(apart), apart)]
    chains = [target.chain(start, stream) for start, stream in zip(starts, seed.spawn(len(starts)), strict=True)]
    counts = np.zeros((len(STARTS), levels))
    for chain, count in zip(chains, counts, strict=True):
        chain.run(burn_in, 1, monitor)
        for _ in range(max(1, (sweeps - burn_in.sweeps) // stretch.sweeps)):
            chain.run(stretch, 1, monitor)
            count += np.bincount(block_counts(chain.last_draw()[0]) - 1, minlength=levels)
    return Cell(
        prior.phi,
        prior.tau,
        joined=np.array([chain.joined for chain in chains]) / graph.nodes,
        disagreements=np.array([chain.disagreements for chain in chains]) / max(1, len(graph.edges)),
        cardinality=counts / counts.sum(axis=1, keepdims=True),
    )
