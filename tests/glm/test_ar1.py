import numpy as np
import pytest
from nilearn.glm import ARModel, OLSModel
from nilearn.glm.first_level import run_glm
from scipy.optimize import brentq
from scipy.signal import lfilter

from bids_lhmrpf.glm import ar1
from bids_lhmrpf.glm.ar1 import fit_ar1
from bids_lhmrpf.glm.autocorrelation import expected_autocorrelation
from bids_lhmrpf.glm.design import build_design, column_basis
from bids_lhmrpf.glm.regressors import cosine_drift


def ar1_noise(rng, volumes, nodes, rho):
    return lfilter([1], [1, -rho], rng.normal(size=(volumes + 100, nodes)), axis=0)[100:]


def design_matrix(rng, volumes, nuisance, levels=3):
    """Event-related levels, then drifts, slow confounds as motion gives them, and the constant."""
    times = 2.0 * np.arange(volumes)
    trials = {str(k): (rng.uniform(0, times[-1] - 10, 12), np.full(12, 2.0)) for k in range(levels)}
    drift = cosine_drift(times, 1 / 128).T
    confounds = ar1_noise(rng, volumes, nuisance - len(drift) - 1, 0.8).T
    named = [{f"{kind}{k}": values for k, values in enumerate(group)} for kind, group in enumerate((confounds, drift))]
    return build_design(trials, {}, *named, times, np.ones(volumes, bool)).matrix


def dense_expectation(matrix, frames, rho):
    former = np.eye(len(matrix)) - matrix @ np.linalg.pinv(matrix)
    product = former @ (rho ** np.abs(frames[:, None] - frames)) @ former
    return np.diag(product, 1)[np.diff(frames) == 1].sum() / np.trace(product)


def plain_fit(series, matrix, levels, kept, correct):
    """One voxel, written out as a textbook has it."""
    frames = np.flatnonzero(kept)
    y, x = 100 * series[kept] / series[kept].mean(), matrix[kept]
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    follows = np.diff(frames) == 1
    rho = (residuals[1:] * residuals[:-1])[follows].sum() / (residuals @ residuals)
    if correct:
        rho = brentq(lambda true: dense_expectation(x, frames, true) - rho, -0.95, 0.95, xtol=1e-7)
    whiten = np.diag(np.where(np.r_[False, follows], 1, np.sqrt(1 - rho**2))) - rho * np.diag(follows, -1)
    whiten = whiten if correct else whiten[1:]
    y, x = whiten @ y, whiten @ x
    beta = np.linalg.lstsq(x, y)[0]
    variance = np.sum((y - x @ beta) ** 2) / (len(y) - np.linalg.matrix_rank(x))
    return beta[:levels], variance * (np.linalg.pinv(x) @ np.linalg.pinv(x).T)[:levels, :levels], rho


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("censored", [[], [0, 1, 2], [10, 11, 30, 32, 79], [1, 5], list(range(3, 80, 3))])
def test_matches_a_plain_fit_of_each_voxel(correct, censored):
    rng = np.random.default_rng(0)
    matrix = design_matrix(rng, 80, 8)
    series = 500 + 5 * (matrix[:, :3] @ rng.normal(size=(3, 6)) + ar1_noise(rng, 80, 6, 0.3))
    kept = ~np.isin(np.arange(80), censored)
    fit = fit_ar1(series, matrix, 3, kept, correct)
    tolerance = 1e-4 if correct else 1e-9  # the correction is interpolated in a table
    for node in range(6):
        effects, covariance, rho = plain_fit(series[:, node], matrix, 3, kept, correct)
        assert fit.rho[node] == pytest.approx(rho, abs=tolerance)
        np.testing.assert_allclose(fit.effects[node], effects, atol=tolerance)
        np.testing.assert_allclose(fit.covariances[node], covariance, atol=tolerance)


def test_matches_a_plain_fit_at_any_rho_and_in_any_batch(monkeypatch):
    monkeypatch.setattr(ar1, "_BATCH_NODES", 7)
    rng = np.random.default_rng(7)
    matrix, kept = design_matrix(rng, 400, 14)[:, [0, 1, 2, -1]], np.arange(400) != 50
    series = 500 + np.hstack([ar1_noise(rng, 400, 1, rho) for rho in np.linspace(-0.98, 0.98, 20)])
    fit = fit_ar1(series, matrix, 3, kept, bias_correction=False)
    for node in range(20):
        effects, covariance, _ = plain_fit(series[:, node], matrix, 3, kept, False)
        np.testing.assert_allclose(fit.effects[node], effects, atol=1e-8)
        np.testing.assert_allclose(fit.covariances[node], covariance, atol=1e-8 * covariance.max())


@pytest.mark.parametrize("censored", [[], [1]])
def test_the_textbook_step_bears_a_spike_regressor_on_the_first_volume(censored):
    rng = np.random.default_rng(8)
    matrix = np.column_stack([design_matrix(rng, 80, 8), np.arange(80) == 0])
    series, kept = 500 + ar1_noise(rng, 80, 6, 0.4), ~np.isin(np.arange(80), censored)
    fit = fit_ar1(series, matrix, 3, kept, bias_correction=False)
    for node in range(6):
        effects, covariance, _ = plain_fit(series[:, node], matrix, 3, kept, False)
        np.testing.assert_allclose(fit.effects[node], effects, atol=1e-5)
        np.testing.assert_allclose(fit.covariances[node], covariance, atol=0.02 * covariance.max())


def test_matches_nilearn_but_for_the_first_volume():
    """nilearn fits that volume as it is, and ``run_glm`` rounds rho."""
    rng = np.random.default_rng(1)
    matrix = design_matrix(rng, 200, 12)
    series = 1000 + 10 * (matrix[:, :3] @ rng.normal(0, 3, size=(3, 40)) + ar1_noise(rng, 200, 40, 0.3))
    percent = 100 * (series / series.mean(axis=0) - 1)
    fit = fit_ar1(series, matrix, 3, bias_correction=False)
    labels, results = run_glm(percent, matrix, noise_model="ar1")
    np.testing.assert_allclose(fit.rho, labels.astype(float), atol=0.015)
    for label, result in results.items():
        errors = np.sqrt(np.diagonal(fit.covariances[labels == label], axis1=1, axis2=2))
        assert np.abs((fit.effects[labels == label] - result.theta[:3].T) / errors).max() < 0.08
    for node in range(40):
        model = ARModel(matrix, fit.rho[node])
        reference = OLSModel(model.whitened_design[1:]).fit(model.whiten(percent[:, [node]])[1:])
        np.testing.assert_allclose(fit.effects[node], reference.theta[:3, 0], atol=1e-8)
        np.testing.assert_allclose(fit.covariances[node], reference.cov[:3, :3] * reference.dispersion, atol=1e-8)


def null_spreads(correct, censored=()):
    """Of z for one level and for a difference: 200 volumes, 30 nuisance columns, rho of 0.3."""
    rng = np.random.default_rng(2)
    matrix = design_matrix(rng, 200, 30, levels=4)
    assert matrix.shape[1] == 34
    kept = ~np.isin(np.arange(200), censored)
    fit = fit_ar1(1000 + 10 * ar1_noise(rng, 200, 20_000, 0.3), matrix, 4, kept, correct)
    contrasts = np.array([[1, 0, 0, 0], [0, 1, -1, 0]])
    z = fit.effects @ contrasts.T / np.sqrt(np.einsum("ci,nij,cj->nc", contrasts, fit.covariances, contrasts))
    return z.std(axis=0), fit.rho.mean()


@pytest.mark.parametrize("censored", [(), range(5, 200, 11)])
def test_null_z_values_have_unit_spread(censored):
    spreads, rho = null_spreads(True, censored)
    np.testing.assert_allclose(spreads, 1, atol=0.05)
    assert rho == pytest.approx(0.3, abs=0.015)


def test_without_the_correction_they_are_too_wide():
    spreads, rho = null_spreads(False)
    assert spreads.min() > 1.1
    assert rho < 0.15


def test_expected_autocorrelation_matches_dense_matrices():
    frames = np.delete(np.arange(60), [0, 7, 8, 20, 22])
    matrix = design_matrix(np.random.default_rng(3), 60, 6)[frames]
    rhos = np.array([-0.8, 0.0, 0.3, 0.97])
    expected = [dense_expectation(matrix, frames, rho) for rho in rhos]
    np.testing.assert_allclose(expected_autocorrelation(column_basis(matrix), frames, rhos), expected, atol=1e-10)


def test_repeated_constant_and_rescaled_columns_change_nothing():
    rng = np.random.default_rng(4)
    matrix, series = design_matrix(rng, 80, 8), 100 + ar1_noise(rng, 80, 5, 0.3)
    padded = np.column_stack([matrix, 2 * matrix[:, 3] - matrix[:, 4], np.full(80, 7.0), np.zeros(80)])
    padded[:, 5] *= 1e-12
    padded[:, 6] *= 1e9
    first, second = fit_ar1(series, matrix, 3), fit_ar1(series, padded, 3)
    np.testing.assert_allclose(second.effects, first.effects, atol=1e-8)
    np.testing.assert_allclose(second.covariances, first.covariances, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_bad_voxels_are_marked_and_touch_no_others():
    rng = np.random.default_rng(5)
    matrix, series = design_matrix(rng, 80, 8), 100 + ar1_noise(rng, 80, 4000, 0.3)
    kept = np.arange(80) > 0
    spoilt = series.copy()
    spoilt[9, 0], spoilt[9, 1], spoilt[:, 2], spoilt[:, 3], spoilt[:, 3000] = np.nan, np.inf, 0, 0.1, -series[:, 0]
    spoilt[0, 4] = np.nan  # in a volume that is not fitted
    clean, fit = fit_ar1(series, matrix, 3, kept), fit_ar1(spoilt, matrix, 3, kept)
    bad = np.isnan(fit.rho)
    assert np.flatnonzero(bad).tolist() == [0, 1, 2, 3, 3000]
    assert np.isnan(fit.effects[bad]).all()
    np.testing.assert_allclose(fit.effects[~bad], clean.effects[~bad], rtol=0, atol=1e-12)


@pytest.mark.parametrize("rho", [-0.999, 1.0])
@pytest.mark.parametrize("kept", [np.ones(40, bool), np.arange(40) % 2 == 0])
def test_covariances_stay_positive_definite_at_the_extremes(rho, kept):
    rng = np.random.default_rng(6)
    fit = fit_ar1(1000 + ar1_noise(rng, 40, 200, rho), design_matrix(rng, 40, 10), 3, kept)
    assert np.linalg.eigvalsh(fit.covariances).min() > 0
    if not kept.all():  # no two volumes are neighbours
        np.testing.assert_allclose(fit.rho, 0, atol=1e-12)
