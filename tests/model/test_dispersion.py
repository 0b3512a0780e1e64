from itertools import islice

import numpy as np
import pytest
from scipy import linalg, ndimage

from bids_lhmrpf import Graph
from bids_lhmrpf.model.calibration import dispersion as module
from bids_lhmrpf.model.calibration.contrasts import whiten
from bids_lhmrpf.model.calibration.noise import is_broad, made_up_noise, resampled_noise
from bids_lhmrpf.model.calibration.runs import Runs
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.simulation.scenes import colour_noise
from tests.support.enumeration import random_estimates


def sheet(nodes):
    return Graph.from_mask(np.ones((nodes // 50, 50) if nodes >= 50 else nodes))


def estimate_dispersion(effects, covariances):
    nodes = effects.shape[1]
    return module.estimate_dispersion(whiten(effects, covariances, np.ones(nodes)), sheet(nodes))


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
    assert estimate_dispersion(effects, covariances).region == pytest.approx(squares / freedom, rel=1e-5)


@pytest.mark.parametrize("factors", [[1.8] * 6, [1, 1, 6, 1, 1, 1], [1, 5, 1], [0.7] * 4], ids=str)
def test_each_run_gets_its_own_factor(factors):
    effects, covariances = noisy_runs(np.array(factors, float))
    effects += np.random.default_rng(1).normal(0, 10, (*effects.shape[:2], 1))
    dispersion = estimate_dispersion(effects, covariances)
    np.testing.assert_allclose(dispersion.runs, factors, rtol=0.12)
    np.testing.assert_allclose(dispersion.factors.mean(axis=1), factors, rtol=0.12)


def test_two_runs_share_the_blame():
    dispersion = estimate_dispersion(*noisy_runs(np.array([2.0, 2.0])))
    assert np.isnan(dispersion.runs).all()
    np.testing.assert_allclose(dispersion.factors.mean(axis=1), 2, rtol=0.05)


def test_one_wild_node_does_not_set_the_figure():
    effects, covariances = noisy_runs(np.ones(4))
    effects[0, 7, 0] = 1e6
    dispersion = estimate_dispersion(effects, covariances)
    assert dispersion.region == pytest.approx(1, abs=0.1)
    assert dispersion.factors[0, 7] > 1e9
    assert dispersion.factors[:, 500:].mean() == pytest.approx(1, abs=0.1)


def test_one_runs_artefact_is_charged_to_that_run_in_that_patch():
    effects, covariances = noisy_runs(np.ones(6))
    patch = np.zeros((60, 50), bool)
    patch[10:22, 10:22] = True
    effects[2, patch.ravel(), 1] += 4 * np.sqrt(covariances[2, patch.ravel(), 1, 1])
    factors = estimate_dispersion(effects, covariances).factors
    assert np.median(factors[2, patch.ravel()]) > 4
    assert np.median(np.delete(factors, 2, axis=0)[:, patch.ravel()]) < 1.3
    assert np.median(factors[2, ~patch.ravel()]) < 1.3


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
    runs = Runs(effects, covariances, np.tile(factors[:, None], 3000))
    for noise in islice(resampled_noise(runs, sheet(3000), rng), 2):
        assert np.mean(noise**2 / runs.evidence.variance) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("sigma", "broad"), [(0, False), (0.7, False), (3, True)])
def test_made_up_noise_has_the_stated_variance_and_the_datas_smoothness(sigma, broad):
    rng, graph = np.random.default_rng(0), sheet(3000)
    data = ndimage.gaussian_filter(rng.standard_normal((60, 50, 4)), (sigma, sigma, 0)).reshape(1, 3000, 4)
    data *= 2 / data.std()
    data[0, :100, 0] += 20  # a strong patch is no part of the noise
    evidence = pool(data, np.broadcast_to(4 * np.eye(4), (1, 3000, 4, 4)))
    noise = next(made_up_noise(evidence, graph, rng))
    assert noise.var() == pytest.approx(4, rel=0.1)
    own, made = (ndimage.uniform_filter(one.reshape(60, 50, 4)[6:], (4, 4, 1)).var() for one in (data, noise))
    assert 0.85 < made / own < 1.5  # too smooth only costs power
    assert is_broad(evidence, graph) == broad


def test_resampled_noise_is_near_the_real_error_when_the_factors_were_estimated():
    """A run that was weighted down by chance shrinks the one, and not the other. Smooth noise is the worst case."""
    graph, ratios = Graph.from_mask(np.ones((20, 20, 12))), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        effects = ndimage.gaussian_filter(rng.standard_normal((6, 20, 20, 12, 2)), 0.7, axes=(1, 2, 3), mode="wrap")
        effects = effects.reshape(6, -1, 2) / effects.std()
        covariances = np.broadcast_to(np.eye(2), (*effects.shape, 2))
        factors = module.estimate_dispersion(whiten(effects, covariances, np.ones(graph.nodes)), graph).factors
        runs = Runs(effects, covariances, factors)
        samples = [runs.evidence.standardised(one) for one in islice(resampled_noise(runs, graph, rng), 4)]
        ratios.append(runs.evidence.standardised().var() / np.var(samples))
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)
