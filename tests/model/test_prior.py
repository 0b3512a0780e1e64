from itertools import product

import numpy as np
import pytest

from bids_lhmrpf import Graph
from bids_lhmrpf.model.prior import sample_prior
from tests.support.enumeration import all_partitions, joined_pairs


@pytest.mark.parametrize("start", ["joined", "split"])
def test_the_prior_alone_against_enumeration(start, kernel):
    phi, tau, edges = 0.2, 0.45, [(0, 1), (1, 2), (0, 2)]
    fields = np.array(list(product([joined_pairs(labels) for labels in all_partitions(4)], repeat=3)))
    joined = fields.sum(axis=(1, 2))
    disagreements = sum((fields[:, v] != fields[:, u]).sum(axis=1) for v, u in edges)
    exact = np.average([joined, disagreements], axis=1, weights=np.exp(phi * joined - tau * disagreements)) / 3

    copies = Graph.from_edges(150, np.concatenate([np.add(edges, 3 * copy) for copy in range(50)]))
    traces = sample_prior(copies, 4, phi, tau, sweeps=3000, burn_in=100, seed=0, start=start)
    np.testing.assert_allclose(np.mean(traces, axis=1), exact, atol=0.04)
