from dataclasses import replace

import numpy as np
import pytest

from bids_lhmrpf.analysis.factors import factor_labels, factor_pairs
from bids_lhmrpf.analysis.maps import STATISTICS
from bids_lhmrpf.derivatives.stored_fit import load_fit, save_fit
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.model.fitting import fit_with
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.report.participant import render_participant
from bids_lhmrpf.settings import ModelSettings
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support.pages import text_of
from tests.support.stored import AFFINE, make_analysis, with_posterior


def crossed(cells, blocks):
    """A cell's name is its hand and then its finger."""
    factors = {name: {cell: cell[place] for cell in cells} for place, name in enumerate(("hand", "finger"))}
    groupings = {
        name: {value: tuple(i for i, cell in enumerate(cells) if of[cell] == value) for value in of.values()}
        for name, of in factors.items()
    }
    space = VolumeSpace.from_affine((len(blocks), 1, 1), AFFINE)
    result = make_analysis(space, np.array(blocks), levels=cells, groupings=groupings)
    return replace(result, design=result.design | {"factors": factors})


def names_of(result):
    ids, legend = factor_labels(result, "lhmrpf")
    return [{row["index"]: row["name"] for row in legend}.get(index) for index in ids]


def test_each_node_gets_the_factors_that_it_depends_on():
    result = crossed(["L1", "L2", "R1", "R2"], [[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 0, 1], [1, 0, 0, 0]])
    assert names_of(result) == [None, "hand", "finger", "hand and finger"]
    diagonal = decision_from_calls(result.regions[0].decision.separated & (np.arange(6) == 2))
    only_diagonal = replace(result, regions=(replace(result.regions[0], decision=diagonal),))
    assert names_of(only_diagonal)[1:] == ["differs, but by no single factor"] * 3


def test_empty_cells_leave_the_pairs_that_remain_and_the_report_says_what_cannot_be_told():
    pairs = factor_pairs(crossed(["L1", "L2", "R1"], [[0, 0, 0]]))
    assert {name: one.tolist() for name, one in pairs.items()} == {"hand": [0, 1, 0], "finger": [1, 0, 0]}
    nested = crossed(["L1", "L2", "R3"], [[0, 1, 0], [0, 0, 1]])
    assert names_of(nested) == ["finger", "differs, but by no single factor"]
    text = text_of(render_participant([nested], 0), "factors")
    assert "finger 1 differs, but by no single factor 1" in text and "Nothing can be said of hand" in text


@pytest.mark.parametrize("preset", ["paper", "calibrated"])
def test_dependence_is_the_chance_that_any_of_the_factors_pairs_lies_apart(preset):
    effects = np.random.default_rng(0).normal(size=(3, 64, 3)) + np.outer(np.linspace(0, 3, 64), [1, 0, 0])
    factors = {"one": np.array([False, True, False]), "all": np.ones(3, bool)}
    options = ModelSettings(preset, phi=0.2, tau=0.1, chains=1, iterations=1200, burn_in=200, thin=1)
    covariances, graph = np.tile(np.eye(3), (3, 64, 1, 1)), Graph.from_mask(np.ones((4, 4, 4)))
    fit = fit_with(effects, covariances, graph, options, {"one": [[0], [2]]}, 1, False, Replicates(), factors)
    assert list(fit.split) == ["one"] and np.ptp(fit.dependence["one"]) > 0.3
    assert fit.dependence["one"] == pytest.approx(fit.split["one"])
    # Of three levels, all are joined in one partition; one is alone in three; and all three are in the last.
    all_apart = fit.uniqueness.sum(axis=1) - (fit.cardinality - 1)
    assert fit.dependence["all"] == pytest.approx(fit.cardinality - 1 - all_apart, abs=1e-6)


def test_dependence_is_stored_and_drawn(tmp_path):
    dependence = {"hand": np.array([0.9, 0.1]), "finger": np.array([0.2, 0.8])}
    result = with_posterior(crossed(["L1", "L2", "R1"], [[0, 0, 1], [0, 1, 0]]), dependence=dependence)
    save_fit(tmp_path / "fit.npz", result, "")
    assert STATISTICS["dependence"].values(load_fit(tmp_path / "fit.npz")).tolist() == [[0.9, 0.2], [0.1, 0.8]]
    assert "hand 1 voxels" in text_of(render_participant([result], 0), "factors")
