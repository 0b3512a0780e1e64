"""The priors that the default chooses from, and what it measures to fit them to the data."""

import numpy as np
import pytest
from scipy import ndimage

import bids_lhmrpf as lh
from bids_lhmrpf.model.calibration.noise import inflation
from bids_lhmrpf.model.calibration.priors import local_size
from bids_lhmrpf.model.smoothing import smooth
from bids_lhmrpf.simulation.scenes import Recipe, make_scene

SIDE = 40
SHEET = lh.Graph.from_mask(np.ones((SIDE, SIDE)))


def fit(effects):
    return lh.fit(effects, np.broadcast_to(np.eye(effects.shape[2]), (*effects.shape, effects.shape[2])), SHEET)


def swells(rng, sigma):
    field = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE, 4)), (sigma, sigma, 0)).reshape(-1, 4)
    return field / field.std()


@pytest.mark.parametrize("steps", [0, 1, 6])
def test_the_inflation_is_that_of_the_noises_covariance(steps):
    root, broad, both = (smooth(SHEET, np.eye(SHEET.nodes), count) for count in (steps, 16, steps + 16))
    exact = np.mean(np.square(both).sum(axis=1) / np.square(broad).sum(axis=1)) / np.square(root).sum(1).mean()
    samples = root @ np.random.default_rng(0).standard_normal((20, SHEET.nodes, 4))
    assert inflation(list(samples), SHEET) == pytest.approx(exact, rel=0.15)


def test_the_local_size_follows_the_spread_of_the_levels_nearby():
    differences = np.zeros((SIDE, SIDE, 2))
    differences[:20, :, 0] = 7 * 2**0.5
    size = local_size(differences.reshape(-1, 2), SHEET).reshape(SIDE, SIDE)
    np.testing.assert_allclose(size[:10], np.sqrt((1 + 7**2) / 2))
    np.testing.assert_allclose(size[30:], np.sqrt(1 / 2))


def test_the_soft_prior_keeps_rough_peaks_and_smooths_the_weak_ground_around_them():
    rng = np.random.default_rng(0)
    peak = np.linalg.norm(np.indices((SIDE, SIDE)).reshape(2, -1) - 12, axis=0) < 8
    truth = 0.3 * swells(rng, 3) + 3 * peak[:, None] * swells(rng, 1)
    truth -= truth.mean(axis=1, keepdims=True)
    effects = truth + rng.standard_normal((6, *truth.shape))
    posterior = fit(effects)

    def error(guess):
        return (guess - truth).var(axis=1).mean()

    assert posterior.settings["prior"] == "soft"
    assert error(posterior.effects) < 0.8 * min(error(smooth(SHEET, effects.mean(axis=0), k)) for k in range(6))


def test_patches_on_a_flat_ground_get_the_firm_prior():
    scene = make_scene(Recipe(sharp=True), np.ones((20, 20, 10)), seed=0)
    assert lh.fit(scene.effects, scene.covariances, scene.graph).settings["prior"] == "firm"


@pytest.mark.parametrize("seed", range(4))
def test_no_call_is_made_that_the_plain_bayesian_rule_would_refuse(seed):
    rng = np.random.default_rng(seed)
    posterior = fit(0.4 * swells(rng, 4) + rng.standard_normal((4, SIDE**2, 4)))
    for rate in (0.05, 0.2):
        called = posterior.decide(rate).separated
        assert called.any()
        assert np.mean(1 - posterior.separation[called]) <= rate
