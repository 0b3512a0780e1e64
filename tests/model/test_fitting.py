"""``fit`` on scenes with a known truth."""

import json
import logging
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage, stats

import bids_lhmrpf as lh
from bids_lhmrpf.model.calibration import preset as calibration
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.model.smoothing import smooth
from bids_lhmrpf.simulation.metrics import score
from bids_lhmrpf.simulation.scenes import Recipe, Scene, make_scene, wrinkled_shell
from tests.support.images import flat_mesh

SHELL = wrinkled_shell(2000)


def fit(scene, **options):
    return lh.fit(scene.effects, scene.covariances, scene.graph, threads=1, **options)


def scores(scene, posterior):
    return score(posterior.decide().separated, scene.separated)


def mean_scores(scenes):
    """Recall and the false discovery rate: one data set's proportion can be twice the rate."""
    found = [scores(scene, fit(scene)) for scene in scenes]
    return np.mean([(one.recall, one.fdr) for one in found], axis=0)


def flat_scene(graph, patch, height, runs=6, levels=4):
    """One sharp patch, and nothing at all around it."""
    truth = np.zeros((graph.nodes, levels))
    truth[patch, 0] = height
    effects = truth + np.random.default_rng(0).standard_normal((runs, *truth.shape))
    return Scene(
        graph, effects, np.broadcast_to(np.eye(levels), (*effects.shape, levels)), truth, separated_pairs(truth)
    )


@cache
def ordinary():
    scene = make_scene(Recipe(amplitude=1.5), SHELL, seed=0)
    return scene, fit(scene)


def test_it_finds_more_than_the_published_prior_and_says_what_it_did():
    scene, posterior = ordinary()
    assert scores(scene, posterior).fdr < 0.05
    assert scores(scene, posterior).f1 > scores(scene, fit(scene, preset="paper", iterations=1000)).f1 + 0.05
    diagnostics = json.loads(json.dumps(posterior.diagnostics, allow_nan=False))
    assert diagnostics["dispersion"]["region"] == pytest.approx(1, abs=0.05)
    assert diagnostics["region_test"]["p_value"] < 0.01
    assert diagnostics["prior"]["phi"] == posterior.settings["phi"] < 0.675
    assert diagnostics["prior"]["expected_fdp"] <= 0.05
    assert diagnostics["convergence"]["converged"]
    assert posterior.warnings == ()


@pytest.mark.parametrize(
    ("recipe", "domain"),
    [
        (Recipe(amplitude=3, dispersion=2.5, noise_correlation=0.7), SHELL),
        (Recipe(runs=3, levels=3, amplitude=2.5, sharp=True), SHELL),
        (Recipe(levels=5), lh.Graph.from_mesh(flat_mesh(36)[1])),
        (Recipe(levels=2, runs=12, amplitude=1.5, coverage=0.6), np.ones((40, 40))),
    ],
    ids=["smooth noise", "three runs", "a mesh", "a crowded slice"],
)
def test_the_rate_holds_on_other_scenes(recipe, domain):
    recall, rate = mean_scores(make_scene(recipe, domain, seed) for seed in range(6))
    assert rate < 0.065
    assert recall > 0.75


@pytest.mark.parametrize("height", [1.2, 3, 10, 1000])
def test_a_sharp_patch_in_a_flat_region_is_found_without_a_rim(height):
    points, faces = flat_mesh(50)
    scene = flat_scene(lh.Graph.from_mesh(faces), np.linalg.norm(points - points.mean(axis=0), axis=1) < 8, height)
    found = scores(scene, fit(scene))
    assert found.recall > 0.9
    assert found.fdr < 0.09


@pytest.mark.parametrize("runs", [1, 2, 4])
@pytest.mark.parametrize("nodes", [1, 30, 600])
def test_a_strong_difference_is_found_with_few_runs(runs, nodes):
    graph = lh.Graph.from_mask(np.ones((nodes // 30, 30) if nodes > 30 else nodes))
    scene = flat_scene(graph, slice(1 + nodes // 4), 12 if nodes == 1 else 7, runs, levels=2)
    posterior = fit(scene)
    assert scores(scene, posterior).recall > 0.85
    assert any("only one run" in warning for warning in posterior.warnings) == (runs == 1)
    assert ("dispersion" in posterior.diagnostics) == (runs > 1)


def test_noise_that_fools_the_published_prior_gives_no_calls():
    scene = make_scene(Recipe(amplitude=0, dispersion=3, noise_correlation=0.7), SHELL, seed=2)
    assert fit(scene, preset="paper", iterations=1000).decide().separated.sum() > 50
    posterior = fit(scene)
    assert not posterior.decide(0.5).separated.any()
    assert "Nothing is called" in " ".join(posterior.warnings)


def test_a_bad_run_is_named_and_weighted_down():
    scene = make_scene(Recipe(bad_run=20), SHELL, seed=3)
    posterior = fit(scene)
    assert "Run 6 of 6" in posterior.warnings[0]
    assert scores(scene, posterior).f1 > 0.85


def test_units_and_the_order_of_levels_do_not_matter():
    scene, posterior = ordinary()
    order, unit = [2, 0, 3, 1], 1e-3
    other = fit(
        replace(
            scene,
            effects=scene.effects[..., order] * unit,
            covariances=scene.covariances[..., order, :][..., order] * unit**2,
        )
    )
    assert np.abs(other.uniqueness - posterior.uniqueness[:, order]).mean() < 0.02
    assert np.abs(other.effects / unit - posterior.effects[:, order]).mean() < 0.03
    assert other.decide().separated.sum() == pytest.approx(posterior.decide().separated.sum(), rel=0.05)


def test_threads_do_not_change_the_result():
    scene, posterior = ordinary()
    other = lh.fit(scene.effects, scene.covariances, scene.graph, threads=3)
    np.testing.assert_array_equal(other.effects, posterior.effects)
    assert other.diagnostics == posterior.diagnostics


def test_a_level_seen_once_is_still_told_apart():
    scenes = [make_scene(Recipe(amplitude=4, runs=3), np.ones((30, 30)), seed) for seed in range(6)]
    for scene in scenes:
        scene.effects[1:, :, 3] = np.nan
    recall, rate = mean_scores(scenes)
    assert recall > 0.7
    assert rate < 0.05


def test_given_options_are_kept_and_a_short_run_warns():
    posterior = fit(ordinary()[0], phi=0.5, tau=0.2, iterations=4, chains=2)
    assert {"phi": 0.5, "tau": 0.2, "iterations": 4, "burn_in": 1}.items() <= posterior.settings.items()
    assert posterior.smoothness.shape == (2, 3)
    assert "did not converge in 4 sweeps" in posterior.warnings[-1]


def test_sampling_goes_on_until_the_calls_settle_or_it_meets_the_cap(monkeypatch):
    scene = make_scene(Recipe(), np.ones((12, 12)), seed=5)
    first = fit(scene).diagnostics["convergence"]
    assert first["converged"]
    assert first["sweeps"] == calibration.first_schedule(144).iterations
    monkeypatch.setattr("bids_lhmrpf.model.stopping.LEAST_OVERLAP", 1.01)
    capped = fit(scene)
    assert capped.settings["iterations"] == first["cap"] == 15 * first["sweeps"]
    assert "did not converge" in capped.warnings[-1]


def test_a_schedule_given_in_part_is_completed_as_it_always_was():
    posterior = fit(make_scene(Recipe(), np.ones((5, 5)), seed=5), thin=200, chains=3)
    assert {"iterations": 1200, "burn_in": 400, "thin": 200, "chains": 3}.items() <= posterior.settings.items()


def test_a_long_fit_with_no_terminal_logs_how_far_it_is(monkeypatch, caplog):
    monkeypatch.setattr("bids_lhmrpf.model.runner.LOG_EVERY", 0)
    monkeypatch.setattr(logging.getLogger("bids_lhmrpf"), "propagate", True)
    with caplog.at_level(logging.INFO, "bids_lhmrpf"):
        fit(make_scene(Recipe(amplitude=3), np.ones((12, 12)), seed=5))
    shares = [int(share) for share in re.findall(r"(\d+)% done, about [\d:]+ to go", caplog.text)]
    assert shares[0] < 10
    assert shares[-1] == 100


def test_chains_that_stay_where_they_start_are_reported():
    scene = make_scene(Recipe(amplitude=0), SHELL, seed=6)
    convergence = fit(scene, phi=0.0, tau=3.0, iterations=200).diagnostics["convergence"]
    assert convergence["disagreement"] > 0.3
    assert not convergence["converged"]


def test_the_paper_preset_samples_the_published_posterior():
    scene = make_scene(Recipe(), np.ones((10, 10)), seed=7)
    paper = fit(scene, preset="paper")
    published = {"phi": 0.675, "tau": 0.375, "iterations": 5000, "burn_in": 2000, "thin": 10, "chains": 1}
    assert {**published, "smoothness_prior": [0.5, 0.5]}.items() <= paper.settings.items()
    plain = lh.sample(scene.effects, scene.covariances, scene.graph, smoothness_prior=(0.5, 0.5), chains=4)
    assert np.abs(paper.separation - plain.separation).mean() < 0.02


@pytest.mark.parametrize("option", [{"preset": "fast"}, {"fdr": 1}, {"iterations": 0}, {"burn_in": 9, "iterations": 9}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option)).replace("_", ".")):
        fit(ordinary()[0], **option)


def test_a_difference_that_the_region_test_cannot_see_is_not_blanked():
    scene = flat_scene(lh.Graph.from_mask(np.ones((20, 20))), slice(60), 8, runs=4, levels=3)
    scene.effects[1:, :60] = np.nan
    posterior = fit(scene)
    assert scores(scene, posterior).recall > 0.95
    assert "region test was skipped" in posterior.warnings[0]


def apart_in_time(height, runs, seed):
    """Odd runs have one level and even runs the other. Each run's response is off by a smooth field of its own."""
    scene = flat_scene(lh.Graph.from_mask(np.ones((30, 30))), slice(180), height, runs, levels=2)
    drift = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((runs, 30, 30)), (0, 1.5, 1.5))
    scene.effects[:] += 3 * drift.reshape(runs, -1, 1) / drift.std()
    scene.effects[::2, :, 0] = scene.effects[1::2, :, 1] = np.nan
    return scene


def test_scatter_between_runs_is_noise_for_levels_that_share_no_run():
    nulls = [fit(apart_in_time(0, 6, seed)) for seed in range(8)]
    assert sum(posterior.decide().separated.any() for posterior in nulls) <= 1
    assert np.mean([posterior.dispersion.mean() for posterior in nulls]) == pytest.approx(1 + 3**2, rel=0.3)
    assert "share no run" in nulls[0].warnings[0]
    recall, rate = mean_scores(apart_in_time(15, 6, seed) for seed in range(8))
    assert recall > 0.9
    assert rate < 0.1


def test_it_says_when_that_scatter_cannot_be_measured():
    assert "cannot be measured" in fit(apart_in_time(0, 2, seed=0)).warnings[0]


def test_a_noisy_spot_costs_only_where_it_is():
    scene, plain = ordinary()
    spot = (
        smooth(scene.graph, np.isin(np.arange(scene.graph.nodes), np.flatnonzero(~scene.separated.any(axis=1))[:1]), 5)
        > 0
    )
    noisy = replace(scene, effects=np.where(spot[:, None], 4 * scene.effects - 3 * scene.true_effects, scene.effects))
    posterior = fit(noisy)
    assert np.median(posterior.dispersion[spot]) > 8
    assert np.median(posterior.dispersion[~spot]) == pytest.approx(1, abs=0.15)
    far = smooth(scene.graph, spot, 3) == 0
    now, before = (score(one.decide().separated[far], scene.separated[far]).f1 for one in (posterior, plain))
    assert now > before - 0.03
    assert scores(scene, posterior).fdr < 0.06


def test_the_threshold_cannot_run_away_in_pure_noise():
    """Half of the nodes have levels that share no run, and the runs' offsets then pass for differences."""
    graph = lh.Graph.from_mask(np.ones((10, 10)))
    for seed in range(12):
        rng = np.random.default_rng(seed)
        effects = rng.standard_normal((4, 100, 4)) + 2 * rng.standard_normal((4, 100, 1))
        effects[::2, :50, :2] = effects[1::2, :50, 2:] = np.nan
        posterior = lh.fit(effects, np.broadcast_to(np.eye(4), (4, 100, 4, 4)), graph, iterations=100, threads=1)
        assert posterior.decide().separated.mean() < 0.1


def test_held_out_runs_choose_little_smoothing_for_rough_effects_and_much_for_smooth():
    graph, rng = lh.Graph.from_mask(np.ones((30, 30))), np.random.default_rng(0)
    rough, level = flat_scene(graph, slice(0), 0), flat_scene(graph, slice(900), 1.0)
    rough.effects[:] += rng.normal(0, 1, (900, 4))
    assert fit(rough).settings["pull"] <= 0.25
    assert fit(level).settings["pull"] >= 1.4


def test_one_fit_serves_every_rate():
    scene, posterior = ordinary()
    other = fit(scene, fdr=0.2)
    np.testing.assert_array_equal(other.decide().separated, posterior.decide(0.2).separated)
    found = [score(posterior.decide(rate).separated, scene.separated) for rate in (0.01, 0.05, 0.2)]
    assert found[0].recall < found[1].recall < found[2].recall
    assert found[0].fdr < 0.01
    others = [make_scene(Recipe(amplitude=1.5), SHELL, seed) for seed in range(1, 6)]
    assert 0.05 < np.mean([score(fit(one).decide(0.2).separated, one.separated).fdr for one in others]) < 0.2


def test_the_separation_ranks_the_evidence_beyond_the_calls():
    scene, posterior = ordinary()
    left = ~posterior.decide().separated
    missed, null = (posterior.separation[left & which] for which in (scene.separated, ~scene.separated))
    assert stats.mannwhitneyu(missed, null).statistic / missed.size / null.size > 0.8


def test_the_share_that_replicates_is_what_a_difference_of_that_size_gives():
    scene = flat_scene(lh.Graph.from_mask(np.ones((40, 40))), slice(800), 1.0, levels=2)
    counts = fit(scene).diagnostics["replication"]
    assert counts["calls"] == pytest.approx(3 * 800, rel=0.1)
    # Two held-out runs give the difference a standard error of 1.
    assert counts["kept_sign"] / counts["calls"] == pytest.approx(stats.norm.cdf(1), abs=0.04)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_one_run_of_smooth_noise_seldom_gives_calls(correlation):
    scenes = (
        make_scene(Recipe(amplitude=0, runs=1, noise_correlation=correlation), np.ones((24, 24)), seed)
        for seed in range(10)
    )
    assert sum(fit(scene, iterations=100).decide().separated.any() for scene in scenes) <= 1


def test_a_rough_shared_response_costs_no_sensitivity_and_stays_in_the_effects():
    scene, plain = ordinary()
    shared = np.random.default_rng(0).normal(0, 10, (scene.graph.nodes, 1))
    posterior = fit(replace(scene, effects=scene.effects + shared))
    assert posterior.diagnostics["prior"]["share_set_aside"] > 0.8
    assert scores(scene, posterior).f1 > scores(scene, plain).f1 - 0.03
    assert scores(scene, posterior).fdr < 0.06
    errors = (posterior.effects - scene.true_effects - shared) / np.sqrt(posterior.effect_variance)
    assert errors.std() == pytest.approx(1, abs=0.25)
    assert np.abs(posterior.last_effects - posterior.effects).mean() < 0.5
    # The effect that is larger in size is the higher one where both are positive, and the lower where negative.
    clear = (posterior.uniqueness[:, 0] > 0.95) & (np.abs(shared[:, 0]) > 6) & (scene.true_effects.argmax(axis=1) == 0)
    assert clear.sum() > 10
    assert np.mean((posterior.dominance[clear, 0] > 0.5) == (shared[clear, 0] > 0)) > 0.95


def test_overstated_covariances_are_pointed_out():
    scene = make_scene(Recipe(dispersion=0.02), np.ones((20, 20)), seed=8)
    assert "scatter only 0.02" in fit(scene, iterations=100).warnings[0]


def test_numpy_integers_and_a_fresh_seed():
    scene = make_scene(Recipe(), np.ones((5, 5)), seed=9)
    first = fit(scene, iterations=np.uint8(200), seed=None)
    assert json.loads(json.dumps(first.settings))["burn_in"] == 66
    np.testing.assert_array_equal(fit(scene, iterations=200, seed=first.settings["seed"]).effects, first.effects)


def small_patch(height, variance):
    effects = np.random.default_rng(0).standard_normal((4, 64, 3))
    effects[:, :32, 0] += height
    covariances = np.broadcast_to(variance * np.eye(3), (4, 64, 3, 3))
    return lh.fit(effects, covariances, lh.Graph.from_mask(np.ones((8, 8))), threads=1, iterations=100)


def test_covariances_that_are_far_too_large_are_named_in_a_small_region_too():
    assert "scatter only 0.0099 times" in small_patch(2, variance=100).warnings[0]


@pytest.mark.parametrize(("height", "variance"), [(2, 1), (2, 100), (1e4, 1)])
def test_a_region_that_differs_is_never_left_empty_in_silence(height, variance):
    posterior = small_patch(height, variance)
    assert posterior.diagnostics["region_test"]["rejected"]
    assert posterior.decide().separated.any() != ("nothing is called" in " ".join(posterior.warnings))


def test_a_rate_under_the_region_tests_p_value_is_explained():
    scene = flat_scene(lh.Graph.from_mask(np.ones((20, 20))), slice(200), 0.5)
    posterior = fit(scene, fdr=1e-7)
    assert 1e-7 < posterior.diagnostics["region_test"]["p_value"] <= 0.05
    assert not posterior.decide().separated.any()
    assert "Nothing is called at a false discovery rate of 1e-07" in posterior.warnings[0]
