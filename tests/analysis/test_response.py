"""The claim that a node responds to all conditions alike."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from bids_lhmrpf.analysis.context import Origin
from bids_lhmrpf.analysis.preference import preference_labels
from bids_lhmrpf.analysis.response import response_p_values
from bids_lhmrpf.model.decision import benjamini_hochberg
from bids_lhmrpf.model.graph import Graph
from tests.support.stored import SHAPE, two_patches

GRAPH = Graph.from_mask(np.ones(SHAPE))
PATCH = np.arange(GRAPH.nodes) < 160


def identities(runs):
    return np.tile(np.eye(3), (runs, GRAPH.nodes, 1, 1))


def test_the_correction_is_scipys():
    p = np.random.default_rng(0).random((200, 3)) ** 4
    for rate in (1e-12, 0.01, 0.2):
        assert np.array_equal(benjamini_hochberg(p, rate).ravel(), stats.false_discovery_control(p.ravel()) <= rate)


def test_one_run_is_a_t_test_of_the_mean_over_the_levels_that_it_has():
    effects, covariances = np.tile([1.0, 3, np.nan], (1, GRAPH.nodes, 1)), identities(1) + 0.5
    covariances[..., 2, :] = covariances[..., 2] = np.nan
    assert response_p_values(effects, covariances, GRAPH, None) == pytest.approx(2 * stats.t.sf(2, 15))
    noisier = response_p_values(effects, covariances, GRAPH, np.full(GRAPH.nodes, 4.0))
    assert noisier == pytest.approx(2 * stats.t.sf(1, 15))


@pytest.mark.parametrize(
    ("runs", "fault"),
    [(1, "none"), (2, "none"), (2, "understated"), (4, "understated"), (4, "smooth"), (4, "global"), (6, "patch")],
)
def test_null_data_keep_the_rate_though_the_covariances_miss_some_noise(runs, fault):
    rng, false = np.random.default_rng(runs), 0
    for _ in range(60):
        smooth = ndimage.gaussian_filter(rng.normal(size=(runs, *SHAPE)), (0, 1.5, 1.5, 1.5), mode="wrap")
        smooth = (smooth / smooth.std()).reshape(runs, -1, 1)
        missed = {"smooth": smooth, "global": rng.normal(size=(runs, 1, 1)), "patch": 2 * smooth * PATCH[:, None]}
        effects = rng.normal(0, 2 if fault == "understated" else 1, (runs, GRAPH.nodes, 3)) + missed.get(fault, 0)
        false += benjamini_hochberg(response_p_values(effects, identities(runs), GRAPH, None), 0.05).any()
    assert false <= stats.binom.ppf(0.95, 60, 0.05)


def test_two_halves_with_one_baseline_count_for_what_they_are_worth():
    effects = np.ones((2, GRAPH.nodes, 3))
    variance = (1 + 0.5) / 2 / 3
    expected = 2 * stats.t.sf(1 / np.sqrt(variance), 15)
    assert response_p_values(effects, identities(2), GRAPH, None, 0.5) == pytest.approx(expected)


@pytest.mark.parametrize("runs", [1, 2, 6])
def test_a_response_is_found_up_to_its_edge_and_no_further(runs):
    effects = np.random.default_rng(0).normal(size=(runs, GRAPH.nodes, 3)) - 4 * PATCH[:, None] / np.sqrt(runs)
    found = benjamini_hochberg(response_p_values(effects, identities(runs), GRAPH, None), 0.05)
    assert found[PATCH].mean() > 0.9
    assert found[~PATCH].sum() <= 0.05 * found.sum()


@pytest.mark.parametrize("baseline", [True, False])
def test_the_preference_map_tells_a_shared_response_from_none_where_there_is_a_baseline(baseline):
    result = two_patches(origin=Origin(baseline=baseline))
    (region,), responds = result.regions, np.arange(GRAPH.nodes) < 400
    effects, covariances = region.estimates()
    region = replace(region, estimates=lambda: (10 * effects * responds[:, None], covariances))
    ids, legend = preference_labels(replace(result, regions=(region,)))
    names = {row["index"]: row["name"] for row in legend}
    assert names == {1: "face", 2: "house", 3: "cat", 4: "chair"} | ({5: "responds alike"} if baseline else {})
    expected = (5 * responds * baseline).reshape(SHAPE)
    expected[1:4, 5:8, 4:7], expected[9:11, 1:3, 5] = 1, 2
    assert np.array_equal(ids, expected.ravel())
