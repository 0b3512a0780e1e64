"""One estimate that varies broadly: its offset, and the calls that tests of single nodes vouch for."""

import numpy as np
import pytest
from scipy import ndimage, stats

import bids_lhmrpf as lh
from bids_lhmrpf.model.calibration.broad import nodewise_calls, region_offset
from bids_lhmrpf.model.calibration.threshold import _GRID, RATES, FalseCalls
from bids_lhmrpf.model.evidence import pool
from tests.support.enumeration import random_estimates

SHEET = lh.Graph.from_mask(np.ones((60, 60)))
UNIT = np.broadcast_to(np.eye(2), (1, SHEET.nodes, 2, 2))


def offset_of(effects):
    return np.subtract(*region_offset(pool(effects[None], UNIT), SHEET))


@pytest.mark.parametrize("shift", [0.3, 2, 20])
def test_the_share_of_a_shift_that_is_set_aside_falls_from_half_as_it_grows(shift):
    effects = np.random.default_rng(0).standard_normal((SHEET.nodes, 2)) + np.array([shift, 0])
    assert offset_of(effects) == pytest.approx(shift / (2 + shift**2 / 2), abs=0.03)


def test_a_patch_is_no_offset():
    effects = np.random.default_rng(0).standard_normal((60, 60, 2))
    effects[10:22, 10:22, 0] += 5
    assert offset_of(effects.reshape(-1, 2)) == pytest.approx(0, abs=0.03)


def test_the_nodewise_calls_are_scipys():
    _, covariances = random_estimates(1, 500, 2, seed=0)
    errors = np.sqrt(covariances[0] @ [1, -1] @ [1, -1])
    z = np.random.default_rng(0).normal(0, 2, 500)
    evidence = pool(np.column_stack([z * errors, 0 * z])[None], covariances)
    adjusted = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z)))
    assert nodewise_calls(evidence, np.array([0.01, 0.2])).tolist() == [
        (adjusted <= 0.01).sum(),
        (adjusted <= 0.2).sum(),
    ]


@pytest.mark.parametrize(("nodewise", "calls"), [(None, 127), (0, 127), (180, 180), (900, 200)])
def test_they_vouch_for_more_calls_only_up_to_twice_the_rate(nodewise, calls):
    """In the refits, a fifth of the calls past the first 100 are false: 4.25% of 127, and 10% of 200."""
    separation = np.linspace(1, 0.99, 1000)
    counts = np.clip((1 - _GRID) * 1e5 - 100, 0, None) / 5
    false = FalseCalls(counts, 1, None if nodewise is None else np.full(len(RATES), nodewise))
    nominal = false.thresholds(separation).at(0.05)
    assert np.sum(np.cumsum(1 - separation) / np.arange(1, 1001) <= nominal) == pytest.approx(calls, abs=2)


def test_a_patch_is_found_in_broad_noise_and_the_fit_says_what_it_did():
    noise = np.random.default_rng(1).standard_normal((2, 60, 60, 2))
    broad = ndimage.gaussian_filter(noise[0], (4, 4, 0))
    effects, patch = (broad / broad.std() + noise[1]) / 2**0.5, np.zeros((60, 60), bool)
    patch[10:25, 10:25] = True
    effects[patch, 0] += 6
    posterior = lh.fit(effects.reshape(1, -1, 2), UNIT, SHEET)
    called = posterior.decide().separated.reshape(60, 60)
    assert posterior.settings["prior"] == "loose"
    assert sum(posterior.diagnostics["offset_set_aside"]) == pytest.approx(0)
    assert called[patch].mean() > 0.9
    assert called[~patch].sum() < 0.1 * called.sum()


def smooth_noise(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((12, 12, 8, 4)), 1, axes=(0, 1, 2))
    return noise.reshape(1, -1, 4) / noise.std()


@pytest.mark.parametrize("seed", range(3))
def test_a_difference_over_the_whole_region_is_not_called_noise(seed):
    effects = smooth_noise(seed) + np.array([3.5, 0, 0, 0])
    graph = lh.Graph.from_mask(np.ones((12, 12, 8)))
    posterior = lh.fit(effects, np.broadcast_to(np.eye(4), (*effects.shape, 4)), graph)
    called = posterior.decide().separated
    assert called[:, :3].mean() > 0.25
    assert called[:, 3:].sum() < 0.05 * called.sum()
    assert "no larger than noise" not in " ".join(posterior.warnings)
