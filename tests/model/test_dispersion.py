import numpy as np
import pytest
from scipy import linalg

from bids_lhmrpf.model.calibration.dispersion import estimate_dispersion
from bids_lhmrpf.model.calibration.noise import resample_noise
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.simulation.scenes import colour_noise
from tests.support.enumeration import random_estimates


def noisy_runs(factors, nodes=3000, levels=4):
    """A strong signal, a shared response that differs between runs, and noise of ``factors`` times the covariances."""
    rng = np.random.default_rng(0)
    _, covariances = random_estimates(len(factors), nodes, levels, seed=1)
    noise = colour_noise(rng.standard_normal(covariances.shape[:3]), covariances) * np.sqrt(factors)[:, None, None]
    return rng.normal(0, 5, (nodes, levels)) + noise, covariances


def test_the_region_figure_is_the_chi_square_of_a_plain_fit_with_a_baseline_for_each_run():
    effects, covariances = random_estimates(3, 5, 4, seed=0)
    effects[1, :, 2] = np.nan
    squares = freedom = 0
    for node in range(5):
        seen = ~np.isnan(effects[:, node].ravel())
        design = np.hstack([np.tile(np.eye(4), (3, 1)), np.repeat(np.eye(3), 4, axis=0)])[seen]
        root = np.linalg.cholesky(linalg.block_diag(*covariances[:, node])[np.ix_(seen, seen)])
        white, data = np.linalg.solve(root, design), np.linalg.solve(root, effects[:, node].ravel()[seen])
        squares += np.sum((data - white @ np.linalg.pinv(white, 1e-10) @ data) ** 2)
        freedom += seen.sum() - np.linalg.matrix_rank(design)
    assert estimate_dispersion(effects, covariances).region == pytest.approx(squares / freedom)


@pytest.mark.parametrize("factors", [[1.8] * 6, [1, 1, 6, 1, 1, 1], [1, 5, 1], [0.7] * 4], ids=str)
def test_each_run_gets_its_own_factor(factors):
    effects, covariances = noisy_runs(np.array(factors, float))
    effects += np.random.default_rng(1).normal(0, 10, (*effects.shape[:2], 1))
    dispersion = estimate_dispersion(effects, covariances)
    np.testing.assert_allclose(dispersion.runs, factors, rtol=0.12)
    np.testing.assert_allclose(dispersion.factors, factors, rtol=0.12)


def test_two_runs_share_the_blame():
    dispersion = estimate_dispersion(*noisy_runs(np.array([2.0, 2.0])))
    assert np.isnan(dispersion.runs).all()
    np.testing.assert_allclose(dispersion.factors, 2, rtol=0.05)


def test_one_wild_node_does_not_set_the_figure():
    effects, covariances = noisy_runs(np.ones(4))
    effects[0, 7, 0] = 1e6
    assert estimate_dispersion(effects, covariances).region == pytest.approx(1, abs=0.1)


def test_runs_with_no_scatter_give_no_estimate():
    effects, covariances = noisy_runs(np.ones(2), nodes=50)
    assert estimate_dispersion(effects[:1], covariances[:1]) is None
    assert estimate_dispersion(effects[[0, 0]], covariances) is None
    effects[0, :, :2] = effects[1, :, 2:] = np.nan
    assert estimate_dispersion(effects, covariances) is None


@pytest.mark.parametrize("factors", [[1, 1], [1, 4], [1, 1, 1], [2, 2, 9, 2, 2, 2]], ids=str)
def test_resampled_noise_has_the_pooled_variance_and_none_of_the_signal(factors):
    factors = np.array(factors, float)
    effects, covariances = noisy_runs(factors)
    covariances[:] = covariances.mean(axis=(0, 1))
    rng = np.random.default_rng(2)
    effects = effects[0] * 10 + colour_noise(
        rng.standard_normal(effects.shape), covariances * factors[:, None, None, None]
    )
    evidence = pool(effects, covariances, factors)
    for noise in resample_noise(effects, covariances, factors, evidence, 2, rng):
        assert np.mean(noise**2 / evidence.variance) == pytest.approx(1, abs=0.05)
