import numpy as np
import pytest

from bids_lhmrpf.glm.ar1 import fit_ar1
from bids_lhmrpf.glm.design import build_design
from bids_lhmrpf.glm.halves import shared_correlation, split_in_time


def design_of(order):
    onsets = 10 + 20.0 * np.arange(len(order))
    mine = {name: onsets[[one == name for one in order]] for name in sorted(set(order))}
    levels = {name: (own, np.full(len(own), 8.0)) for name, own in mine.items()}
    return build_design(levels, {}, {}, {}, 2.0 * np.arange(140), np.ones(140, bool))


def test_the_halves_measure_the_early_and_the_late_trials():
    design = design_of("abcbcacabacb")
    matrix = split_in_time(design)
    np.testing.assert_allclose(matrix[:, :3] + matrix[:, 3:6], design.matrix[:, :3])
    growing = design.matrix[:, :3] @ [1, 2, 3] * np.where(np.arange(140) < 65, 1, 2)
    series = 100 + growing[:, None] + np.random.default_rng(0).normal(0, 0.01, (140, 5))
    effects = fit_ar1(series, matrix, 6).effects.mean(axis=0) * series.mean() / 100
    assert effects == pytest.approx([1, 2, 3, 2, 4, 6], abs=0.25)


def test_the_halves_mean_responses_correlate_as_in_repeated_fits():
    onsets = 5 + 5.0 * np.random.default_rng(0).permutation(48).reshape(3, -1)
    levels = {name: (np.sort(own), np.full(16, 2.0)) for name, own in zip("abc", onsets, strict=True)}
    design = build_design(levels, {}, {}, {}, 2.0 * np.arange(140), np.ones(140, bool))
    matrix = split_in_time(design)
    estimates = np.linalg.lstsq(matrix, np.random.default_rng(0).normal(size=(140, 5000)))[0]
    expected = np.corrcoef(estimates[:3].mean(axis=0), estimates[3:6].mean(axis=0))[0, 1]
    assert expected > 0.3 and shared_correlation(matrix, design.kept, 3) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("order", ["aaaaaabbbbbb", "cababababab", "aaaabbbbcccc"])
def test_a_level_that_comes_only_early_or_only_late_forbids_it(order):
    assert split_in_time(design_of(order)) is None
