import numpy as np
import pytest

from bids_lhmrpf import Graph
from bids_lhmrpf.glm.ar1 import fit_ar1
from bids_lhmrpf.glm.components import choose_components, sample_places, take_sample
from bids_lhmrpf.glm.design import build_design
from bids_lhmrpf.model.graph import neighbour_average

PLACES = sample_places(neighbour_average(Graph.from_mask(np.ones((30, 30)))))


def study(truth, shared_noise):
    """Three runs of two levels, with ``truth`` (2, 900), white noise, and two time courses that all nodes share."""
    rng, kept = np.random.default_rng(0), np.arange(160) >= 4
    loadings = shared_noise * rng.uniform(0.2, 1, (2, 900))
    for _ in range(3):
        onsets = np.sort(10 + 18.0 * rng.permutation(16).reshape(2, 8))
        levels = {name: (own, np.full(8, 6.0)) for name, own in zip("ab", onsets, strict=True)}
        design = build_design(levels, {}, {}, {}, 2.0 * np.arange(160), kept)
        noise = rng.standard_normal((160, 900)) + rng.standard_normal((160, 2)) @ loadings
        yield design, 100 + design.matrix[:, :2] @ truth + noise


def chosen(runs):
    return choose_components([take_sample(series, PLACES, design, design.matrix, 2) for design, series in runs])


def test_shared_noise_is_taken_out_and_a_patch_is_kept():
    truth = np.zeros((2, 900))
    truth[0, :60] = 1
    runs = list(study(truth, shared_noise=3))
    runs[0][1][:, 500], runs[1][1][:, 600] = np.nan, 100  # unusable nodes spoil nothing
    for (design, series), components in zip(runs, chosen(runs), strict=True):
        fit = fit_ar1(series[:, :400], np.hstack([design.matrix, components]), 2, design.kept)
        white = np.sqrt(np.linalg.inv(design.matrix.T @ design.matrix)[0, 0])
        assert np.sqrt(np.mean((fit.effects.T - truth[:, :400]) ** 2)) == pytest.approx(white, rel=0.25)
        assert fit.effects[:60, 0].mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("height", "shared_noise"), [(0, 0), (2, 1)], ids=["white noise", "a response everywhere"])
def test_none_is_used_where_it_would_not_help(height, shared_noise):
    truth = np.outer([height, 0], np.linspace(0.5, 1, 900))
    assert [one.shape for one in chosen(list(study(truth, shared_noise)))] == [(160, 0)] * 3
