import numpy as np
import pytest

from bids_lhmrpf.glm.ar1 import fit_ar1
from bids_lhmrpf.glm.design import build_design
from bids_lhmrpf.glm.parts import shared_correlation, split_in_time


def design_of(order):
    onsets = 10 + 20.0 * np.arange(len(order))
    mine = {name: onsets[[one == name for one in order]] for name in sorted(set(order))}
    levels = {name: (own, np.full(len(own), 8.0)) for name, own in mine.items()}
    return build_design(levels, {}, {}, {}, 2.0 * np.arange(140), np.ones(140, bool))


def test_the_parts_measure_each_levels_trials_in_turn():
    design = design_of("abcbcacabacb")
    matrix, parts = split_in_time(design)
    assert parts == 4
    np.testing.assert_allclose(matrix[:, :12].reshape(140, 4, 3).sum(axis=1), design.matrix[:, :3])
    # Each trial has the size of its place in the run, so each estimate names its trial.
    trials = design_of("abcdefghijkl").matrix[:, :12]
    series = 1000 + (trials @ np.arange(1, 13))[:, None] + np.random.default_rng(0).normal(0, 0.01, (140, 5))
    effects = fit_ar1(series, matrix, 12).effects.mean(axis=0) * series.mean() / 100
    assert effects == pytest.approx([1, 2, 3, 6, 4, 5, 8, 9, 7, 10, 12, 11], abs=0.7)


@pytest.mark.parametrize(("order", "parts"), [("cababababab", 1), ("abccba", 2), ("abcbcacab", 3)])
def test_the_rarest_level_sets_the_number_of_parts(order, parts):
    assert split_in_time(design_of(order))[1] == parts


def test_the_parts_mean_responses_correlate_as_in_repeated_fits():
    onsets = 5 + 10.0 * np.random.default_rng(0).permutation(48).reshape(3, -1)
    levels = {name: (np.sort(own), np.full(16, 5.0)) for name, own in zip("abc", onsets, strict=True)}
    design = build_design(levels, {}, {}, {}, 2.0 * np.arange(250), np.ones(250, bool))
    matrix, parts = split_in_time(design)
    estimates = np.linalg.lstsq(matrix, np.random.default_rng(0).normal(size=(250, 5000)))[0][: 3 * parts]
    expected = np.corrcoef(estimates.reshape(parts, 3, -1).mean(axis=1))[np.triu_indices(parts, 1)].mean()
    assert expected > 0.2
    assert shared_correlation(matrix, design.kept, 3, parts) == pytest.approx(expected, abs=0.04)
