import numpy as np
import pytest
from scipy import stats

from bids_lhmrpf import Graph
from bids_lhmrpf.model.calibration.contrasts import whiten
from bids_lhmrpf.model.calibration.dispersion import estimate_dispersion
from bids_lhmrpf.model.calibration.region_test import run_region_test
from bids_lhmrpf.model.calibration.runs import Runs
from bids_lhmrpf.simulation.scenes import Recipe, make_scene

SHEET = Graph.from_mask(np.ones((14, 14)))


def region_test(effects, covariances, graph, seed=0, correct=True):
    unit = np.ones(graph.nodes)
    contrasts = whiten(effects, covariances, unit)
    factors = estimate_dispersion(contrasts, graph).factors if correct else np.ones(effects.shape[:2])
    return run_region_test(Runs(effects, covariances, factors), contrasts, unit, graph, np.random.default_rng(seed))


def test_on_one_node_it_is_the_f_test():
    effects = np.random.default_rng(0).standard_normal((8, 1, 3)) + np.array([0.4, 0, 0])
    centred = effects[:, 0] - effects[:, 0].mean(axis=1, keepdims=True)
    between, within = 8 * np.sum(centred.mean(axis=0) ** 2), np.sum((centred - centred.mean(axis=0)) ** 2)
    covariances = np.tile(np.eye(3), (8, 1, 1, 1))
    tests = [region_test(effects, covariances, Graph.from_edges(1, []), seed, correct=False) for seed in range(20)]
    expected = stats.f.sf(between / 2 / (within / 14), 2, 14)
    assert 0.02 < expected < 0.9
    assert np.mean([test.p_value for test in tests]) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("runs", "levels", "method"), [(6, 4, "rotation"), (8, 2, "rotation"), (2, 2, "bound")])
def test_smooth_overdispersed_noise_keeps_the_level(runs, levels, method):
    recipe = Recipe(levels=levels, runs=runs, amplitude=0, noise_correlation=0.7, dispersion=2, bad_run=2)
    tests = []
    for seed in range(60):
        scene = make_scene(recipe, SHEET, seed)
        if levels > 2:
            scene.effects[0, :, 1] = np.nan
        tests.append(region_test(scene.effects, scene.covariances, SHEET, seed))
    assert {test.method for test in tests} == {method}
    assert sum(test.rejected for test in tests) <= stats.binom.isf(0.005, 60, 0.05)
    if method == "rotation":
        assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.005


@pytest.mark.parametrize("levels", [2, 3, 5])
@pytest.mark.parametrize("runs", [2, 3, 4, 6])
def test_one_strong_node_or_a_faint_patch_is_enough(runs, levels):
    covariances = np.tile(np.eye(levels) * runs, (runs, 196, 1, 1))
    for where, height in ((slice(100, 101), 30), (slice(0, 84), 2.5)):
        effects = np.random.default_rng(0).normal(0, runs**0.5, (runs, 196, levels))
        effects[:, where, 0] += height
        assert region_test(effects, covariances, SHEET).rejected


@pytest.mark.parametrize("runs", [2, 3])
def test_the_bound_holds_for_heavy_tails_and_uneven_noise(runs):
    covariances, rejected = np.tile(np.eye(4), (runs, 196, 1, 1)), 0
    for seed in range(40):
        effects = np.random.default_rng(seed).standard_t(3, (runs, 196, 4))
        effects[:, :42] *= 3
        rejected += region_test(effects, covariances, SHEET, seed).rejected
    assert rejected <= 4
