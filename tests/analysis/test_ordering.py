import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_lhmrpf.analysis.ordering import UNPLACED, directions, ordered_name, tiers
from bids_lhmrpf.analysis.preference import preferred
from bids_lhmrpf.model.partitions import separated_pairs

PAIRS = ["".join(pair) for pair in itertools.combinations("abcd", 2)]


@pytest.mark.parametrize(
    ("calls", "effects", "name", "top"),
    [
        ("", (4, 3, 2, 1), "a = b = c = d", ""),
        ("ab ac ad", (-3, 0, 0.1, 0), "b = c = d > a", "bcd"),
        ("ab ac ad bd cd", (0, 2, 2.1, 5), "d > b = c > a", "d"),
        ("ab ac ad bd", (4, 2, 1, 0), "a > b = c = d", "a"),
        ("ad", (4, 3, 2, 1), "a > d (the rest unplaced)", ""),
        ("ac ad bd", (4, 3, 2, 1), "a > c = d (the rest unplaced)", ""),
        ("bc", (4, 3, 2, 1), "b > c (the rest unplaced)", ""),
    ],
)
def test_partitions_read_in_order(calls, effects, name, top):
    row = tiers(np.isin(PAIRS, calls.split())[None], np.array([effects], float))
    assert ordered_name(row[0].tolist(), "abcd") == name
    assert "".join(itertools.compress("abcd", preferred(row)[0])) == top


@given(st.integers(2, 7), st.floats(0, 1), st.integers(0, 1000))
def test_no_order_is_claimed_that_was_not_called_and_no_preference_is_missed(levels, share, seed):
    rng, pairs = np.random.default_rng(seed), list(itertools.combinations(range(levels), 2))
    effects, separated = rng.normal(size=(12, levels)), rng.random((12, len(pairs))) < share
    placed = tiers(separated, effects)
    for row, top, values, calls, signs in zip(
        placed, preferred(placed), effects, separated, directions(separated, effects), strict=True
    ):
        wins = {(a, b) if values[a] > values[b] else (b, a) for a, b in itertools.compress(pairs, calls)}
        assert signs.tolist() == [(pair in wins) - (pair[::-1] in wins) for pair in pairs]
        claims = {(a, b) for a, b in itertools.permutations(range(levels), 2) if UNPLACED != row[a] < row[b]}
        assert claims <= wins and bool(claims) == bool(wins)
        sets = (set(one) for size in range(1, levels) for one in itertools.combinations(range(levels), size))
        tops = (one for one in sets if set(itertools.product(one, set(range(levels)) - one)) <= wins)
        assert set(np.flatnonzero(top)) == next(tops, set())


def test_consistent_calls_give_their_own_partition_with_sixteen_levels():
    ranks = np.array([np.random.default_rng(seed).permutation(16) // 3 for seed in range(5)])
    assert np.array_equal(tiers(separated_pairs(ranks), -ranks.astype(float)), ranks)
