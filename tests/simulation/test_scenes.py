import numpy as np
import pytest

from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.simulation.fields import noise_field
from bids_lhmrpf.simulation.scenes import Recipe, colour_noise, make_scene, wrinkled_shell

SHELL = wrinkled_shell(3000)
RING = Graph.from_edges(2001, [(i, (i + 1) % 2000) for i in range(2000)])  # and one node on its own


def whitened_noise(scene):
    noise = (scene.effects - scene.true_effects)[..., None]
    return np.linalg.solve(np.linalg.cholesky(scene.covariances), noise)[..., 0]


@pytest.mark.parametrize("graph", [Graph.from_mask(SHELL), RING], ids=["shell", "ring"])
@pytest.mark.parametrize("correlation", [0, 0.3, 0.7])
def test_noise_has_unit_variance_at_every_node_and_the_asked_correlation(graph, correlation):
    values = noise_field(graph, correlation).draw(500, np.random.default_rng(0))
    assert np.abs(values.std(axis=1) - 1).max() < 0.15
    assert np.mean(values[graph.edges[:, 0]] * values[graph.edges[:, 1]]) == pytest.approx(correlation, abs=0.02)


@pytest.mark.parametrize("domain", [SHELL, RING], ids=["mask", "graph"])
@pytest.mark.parametrize("levels", [2, 5])
@pytest.mark.parametrize("sharp", [False, True])
def test_true_pairs_are_those_whose_effects_differ(domain, levels, sharp):
    scene = make_scene(Recipe(levels=levels, runs=1, sharp=sharp, noise_correlation=0), domain, seed=1)
    assert np.array_equal(scene.separated, separated_pairs(scene.true_effects))
    assert 0.2 < scene.separated.any(axis=1).mean() < 0.45
    assert scene.separated.any(axis=0).all()


def test_a_null_scene_has_a_response_but_no_difference():
    scene = make_scene(Recipe(amplitude=0, noise_correlation=0), SHELL, seed=0)
    assert not scene.separated.any()
    assert scene.true_effects.std() == pytest.approx(0.5, abs=0.02)


def test_dispersion_and_a_bad_run_scale_the_true_variance_only():
    scene = make_scene(Recipe(runs=3, dispersion=1.8, bad_run=3, noise_correlation=0), SHELL, seed=2)
    assert whitened_noise(scene).var(axis=(1, 2)) == pytest.approx([1.8, 1.8, 5.4], rel=0.05)


def test_noise_keeps_the_covariance_of_the_levels_that_a_run_has():
    covariance = np.array([[4, np.nan, 1], [np.nan] * 3, [1, np.nan, 2]])
    standard = np.random.default_rng(0).standard_normal((1, 20_000, 3))
    noise = colour_noise(standard, np.broadcast_to(covariance, (1, 20_000, 3, 3)))[0]
    np.testing.assert_allclose(np.cov(noise.T), covariance, atol=0.1)
