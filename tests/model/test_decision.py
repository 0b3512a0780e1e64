import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from bids_lhmrpf.model.decision import bayesian_fdr, decision_from_calls
from bids_lhmrpf.model.partitions import merge_transitively


@given(st.lists(st.sampled_from([0, 0.3, 0.7, 0.85, 0.93, 0.99, 1]), min_size=1, max_size=12), st.floats(0.013, 0.4))
def test_the_decision_is_the_largest_set_within_the_rate(values, rate):
    separation = np.array(values)
    sets = [separation >= value for value in values]
    within = [chosen for chosen in sets if (1 - separation[chosen]).mean() <= rate + 1e-12]
    np.testing.assert_array_equal(bayesian_fdr(separation, rate), max(within, key=sum, default=separation > 1))


def test_equal_values_enter_together_or_not_at_all():
    assert bayesian_fdr(np.array([1, 0.9]), 0.05).tolist() == [True, True]
    assert bayesian_fdr(np.array([1, 0.9, 0.9]), 0.05).tolist() == [True, False, False]


@given(st.integers(2, 16), st.integers(0, 100))
def test_merging_finds_the_connected_levels(levels, seed):
    separated = np.random.default_rng(seed).random((5, levels * (levels - 1) // 2)) > 1 / levels
    expected = [connected_components(squareform(~row))[1] for row in separated]
    np.testing.assert_array_equal(merge_transitively(separated), expected)


def test_the_share_that_needed_merging():
    decision = decision_from_calls(np.array([[0, 1, 0], [1, 1, 0], [0, 0, 0], [1, 1, 1]], bool))
    assert decision.labels.tolist() == [[0, 0, 0], [0, 1, 1], [0, 0, 0], [0, 1, 2]]
    assert decision.merged_share == pytest.approx(0.25)
