from itertools import combinations

import numpy as np
import pytest
from scipy import ndimage, stats

from bids_lhmrpf.baselines import ptfce
from bids_lhmrpf.baselines.methods import compare
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.settings import COMPARISONS
from bids_lhmrpf.simulation.metrics import score
from bids_lhmrpf.simulation.scenes import Recipe, make_scene, wrinkled_shell

MASK = wrinkled_shell(4000, thickness=4)


def smooth(values):
    volumes = np.zeros((*MASK.shape, values.shape[1] + 1))
    volumes[MASK] = np.column_stack([values, np.ones(len(values))])
    blurred = ndimage.gaussian_filter(volumes, 2 / 2.355, axes=(0, 1, 2), mode="constant")[MASK]
    return blurred[:, :-1] / blurred[:, -1:]


def run(method, effects, covariances):
    return compare(method, effects, covariances, fdr=0.05, smooth=smooth, mask=MASK)


def without(scene, lacking):
    effects, covariances = scene.effects.copy(), scene.covariances.copy()
    for index, level in lacking:
        effects[index, :, level] = covariances[index, :, level] = covariances[index, :, :, level] = np.nan
    return effects, covariances


@pytest.fixture(scope="module")
def scene():
    return make_scene(Recipe(levels=3, runs=4, amplitude=2.5), MASK, seed=0)


def test_independent_tests_are_stouffer_then_benjamini_hochberg(scene):
    effects, covariances = without(scene, [(1, 2)])
    result = run("independent", effects, covariances)
    for pair, (a, b) in enumerate(combinations(range(3), 2)):
        weights = np.eye(3)[a] - np.eye(3)[b]
        runs = [0, 2, 3] if b == 2 else [0, 1, 2, 3]
        z = scene.effects[runs, 7] @ weights / np.sqrt(weights @ scene.covariances[runs, 7] @ weights)
        assert result.z[7, pair] == pytest.approx(stats.combine_pvalues(stats.norm.sf(z), "stouffer").statistic)
    ranked = np.sort(2 * stats.norm.sf(np.abs(result.z)), axis=None)
    last = np.flatnonzero(ranked <= 0.05 * np.arange(1, ranked.size + 1) / ranked.size)[-1]
    assert np.array_equal(result.decision.separated, result.p <= ranked[last])


def test_effects_are_the_precision_weighted_mean():
    effects = np.array([[[1.0, 2.0]], [[4.0, 8.0]]])
    covariances = np.array([[np.eye(2)], [2 * np.eye(2)]])
    np.testing.assert_allclose(compare("independent", effects, covariances, fdr=0.05).effects, [[2, 4]])


def test_levels_that_share_no_run_are_compared_across_runs():
    effects = np.array([[[5.0, np.nan]], [[np.nan, 1.0]], [[np.nan, 3.0]]])
    covariances = np.eye(2) + 0 * effects[..., None] * effects[..., None, :]
    assert compare("independent", effects, covariances, fdr=0.05).z[0, 0] == pytest.approx(3 / np.sqrt(1.5))


def test_ptfce_doubles_the_smaller_one_sided_p(scene):
    z = np.zeros(MASK.shape)
    z[MASK] = run("independent", scene.effects, scene.covariances).z[:, 1]
    result = run("ptfce", scene.effects, scene.covariances)
    expected = np.minimum(1, 2 * np.exp(-np.maximum(ptfce(z, MASK), ptfce(-z, MASK))))
    np.testing.assert_allclose(result.p[:, 1], expected[MASK], rtol=1e-6)
    assert (result.z[:, 1] * z[MASK] >= 0).all()


@pytest.mark.parametrize(("runs", "correlation", "dispersion"), [(4, 0, 1), (4, 0.7, 1.8), (2, 0.3, 1), (1, 0.7, 1)])
def test_smoothed_null_z_has_unit_spread_at_the_edge_and_inside(runs, correlation, dispersion):
    recipe = Recipe(runs=runs, amplitude=0, noise_correlation=correlation, dispersion=dispersion)
    nulls = [make_scene(recipe, MASK, seed) for seed in range(3)]
    z = np.hstack([run("smoothed", null.effects, null.covariances).z for null in nulls])
    inside = ndimage.binary_erosion(MASK)[MASK]
    assert [z[inside].std(), z[~inside].std()] == pytest.approx([1, 1], abs=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", COMPARISONS)
@pytest.mark.parametrize("design", ["whole", "lacking", "patchy", "one run"])
def test_every_method_finds_a_strong_signal_at_the_stated_rate(scene, method, design):
    effects, covariances = without(scene, [(0, 0), (1, 2)] if design == "lacking" else [])
    if design == "patchy":
        effects[0, ::3, 1] = covariances[0, ::3, 1] = covariances[0, ::3, :, 1] = np.nan
    if design == "one run":
        effects, covariances = effects[:1] + scene.true_effects, covariances[:1]
    scores = score(run(method, effects, covariances).decision.separated, scene.separated)
    assert scores.recall > 0.45
    assert scores.fdr < (0.2 if method == "smoothed" else 0.07)  # smoothing spills over a patch's edge


@pytest.mark.parametrize(("mask", "named"), [(None, "surface"), (np.ones((4, 1, 1), bool), "single slice")])
def test_ptfce_refuses_what_is_not_a_volume(scene, mask, named):
    with pytest.raises(UsageError, match=f"{named}.*--compare"):
        compare("ptfce", scene.effects[:, :4], scene.covariances[:, :4], fdr=0.05, mask=mask)
