import numpy as np
import pytest

from bids_lhmrpf.analysis.group.random_effects import between_covariance, participant_estimate
from bids_lhmrpf.model.graph import Graph


def test_runs_are_pooled_by_their_corrected_precision():
    effects = np.array([[[1.0, 4.0]], [[3.0, np.nan]]])
    covariances = np.array([[np.eye(2)], [[[1, np.nan], [np.nan, np.nan]]]])
    mean, covariance = participant_estimate(effects, covariances, np.array([[2.0], [6.0]]))
    np.testing.assert_allclose(mean, [[1.5, 4]])
    np.testing.assert_allclose(covariance, [np.diag([1.5, 2])])


def test_two_levels_at_one_node_give_the_textbook_estimate():
    effects = np.random.default_rng(0).normal(0, 3, (9, 1, 2))
    between = between_covariance(effects, np.tile(0.25 * np.eye(2), (9, 1, 1, 1)), Graph.from_edges(1, []))
    expected = np.var(effects[:, 0, 0] - effects[:, 0, 1], ddof=1) - 0.5
    assert np.array([1, -1]) @ between[0] @ [1, -1] == pytest.approx(expected)


@pytest.mark.parametrize("spreads", [(0, 0, 0), (1, 1, 1), (3, 0, 0)])
@pytest.mark.parametrize("noisiest", [1, 30])
def test_null_z_values_are_not_too_wide_or_much_too_narrow(spreads, noisiest):
    """Whether participants are alike, differ in every level or in just one, and when one of them is very noisy."""
    rng, nodes = np.random.default_rng(1), 4000
    noise = np.array([noisiest, *[1] * 7])
    effects = rng.normal(size=(8, nodes, 3)) * np.hypot(noise[:, None, None], spreads)
    within = np.broadcast_to(noise[:, None, None, None] ** 2 * np.eye(3), (8, nodes, 3, 3))
    between = between_covariance(effects, within, Graph.from_mask(np.ones((40, 100))))
    assert np.linalg.eigvalsh(between).min() > -1e-9
    precision = np.linalg.inv(within + between)
    covariance, contrast = np.linalg.inv(precision.sum(axis=0)), np.array([1, -1, 0])
    mean = np.einsum("vab,rvbc,rvc->va", covariance, precision, effects)
    assert 0.7 < np.std(mean @ contrast / np.sqrt(contrast @ covariance @ contrast)) < 1.08
