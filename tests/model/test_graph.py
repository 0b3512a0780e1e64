from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from bids_lhmrpf import Graph
from bids_lhmrpf.model.graph import neighbour_average, subgraph


@given(arrays.arrays(bool, arrays.array_shapes(max_dims=3, max_side=4)).filter(np.any))
def test_a_mask_joins_voxels_one_step_apart(mask):
    voxels = np.argwhere(mask)
    expected = [[v, u] for v, u in combinations(range(len(voxels)), 2) if np.abs(voxels[v] - voxels[u]).sum() == 1]
    graph = Graph.from_mask(mask)
    assert (graph.nodes, graph.edges.tolist()) == (len(voxels), expected)


def test_repeated_edges_count_once():
    assert Graph.from_edges(4, [(2, 1), (1, 2), (0, 3), (1, 2)]).edges.tolist() == [[0, 3], [1, 2]]
    assert Graph.from_mesh([(0, 1, 2), (2, 1, 3)]).edges.tolist() == [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]
    assert Graph.from_edges(2, []).edges.shape == (0, 2)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([(0, 1), (2, 2)], "node 2 to itself"),
        ([(0, 3)], "node 3"),
        ([(-1, 0)], "node -1"),
        ([(0, 2**32 + 1)], "node 4294967297"),
        ([(0, 1.5)], "node 1.5"),
        ([(0, np.nan)], "node nan"),
        ([(0, 1, 2)], "shape"),
        ([("a", "b")], "node numbers"),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(ValueError, match=message):
        Graph.from_edges(3, edges)


@pytest.mark.parametrize("mask", [np.zeros((2, 2)), [1, np.nan], "mask.nii"])
def test_bad_masks(mask):
    with pytest.raises(ValueError, match="mask"):
        Graph.from_mask(mask)


def test_a_subgraph_is_renumbered_and_averages_over_what_is_left():
    part = subgraph(Graph.from_mask(np.ones(5)), np.array([True, False, True, True, True]))
    assert part.edges.tolist() == [[1, 2], [2, 3]]
    np.testing.assert_allclose(neighbour_average(part) @ np.array([1, 2, 4, 9]), [1, 3, 5, 6.5])
