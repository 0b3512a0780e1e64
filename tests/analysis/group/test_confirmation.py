import numpy as np
import pytest
from scipy import ndimage

from bids_lhmrpf.analysis.group.confirmation import clusters_with_peak, corrected_p_values
from bids_lhmrpf.model.graph import Graph

SHEET = Graph.from_mask(np.ones((10, 10)))


def smooth_effects(seed, participants=5, levels=2):
    noise = np.random.default_rng(seed).normal(size=(participants, 10, 10, levels))
    smooth = ndimage.gaussian_filter(noise, (0, 1.5, 1.5, 0))
    return 1 + (smooth / smooth.std()).reshape(participants, 100, levels)


def test_null_p_values_are_uniform_though_participants_differ_in_patches():
    p_values = np.array([corrected_p_values(smooth_effects(seed), SHEET, seed).min() for seed in range(60)])
    assert np.count_nonzero(p_values <= 0.05) <= 7
    assert p_values.mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_strong_patch_is_found_in_any_unit_despite_one_wild_participant(unit):
    effects = smooth_effects(0, participants=6)
    effects[0] *= 50
    effects[:, :30, 0] += 10
    p_values = corrected_p_values(unit * effects, SHEET, 0)
    assert (p_values[:20] <= 0.05).all()
    assert (p_values[60:] > 0.05).all()


def test_each_pair_keeps_its_own_clusters_that_hold_a_peak():
    calls = np.array([[1, 1, 0, 1, 1, 0], [0, 0, 0, 0, 0, 0], [0, 1, 1, 1, 0, 1]], bool)
    kept = clusters_with_peak(calls.T, np.arange(6) == 1, Graph.from_mask(np.ones(6)))
    assert kept.T.tolist() == [[1, 1, 0, 0, 0, 0], [0] * 6, [0, 1, 1, 1, 0, 0]]
