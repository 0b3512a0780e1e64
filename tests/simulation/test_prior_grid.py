import json
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from bids_lhmrpf import _core
from bids_lhmrpf.cli.tools import main
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Prior
from bids_lhmrpf.simulation.prior_cell import Cell, field_without_data, periodic_lattice, sample_cell

SMALL = ["--size", "4", "--sweeps", "800", "--phi", "0", "0.675", "0.225", "--tau", "0", "0.75", "0.375"]


def partitions(levels):
    """Each one's joined pairs, and its number of blocks."""
    found = {
        tuple(a == b for a, b in combinations(row, 2)): len(set(row)) for row in product(range(levels), repeat=levels)
    }
    return np.array(list(found)), np.array(list(found.values()))


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    assert main(["prior-grid", folder, *SMALL, "--nprocs", "1"]) == 0
    return folder, pd.read_table(folder / "prior_grid.tsv").set_index(["phi", "tau"])


def test_every_node_of_the_lattice_has_six_neighbours():
    assert np.bincount(periodic_lattice(3).edges.ravel()).tolist() == [6] * 27


def test_a_cell_matches_the_sum_over_every_field_of_a_small_graph():
    graph, (pairs, blocks) = Graph.from_edges(4, [(0, 1), (1, 2), (2, 3), (0, 2)]), partitions(3)
    fields = np.array(list(product(range(len(blocks)), repeat=4)))
    joined = pairs[fields].sum(axis=(1, 2))
    disagreements = (pairs[fields[:, graph.edges[:, 0]]] != pairs[fields[:, graph.edges[:, 1]]]).sum(axis=(1, 2))
    weights = np.exp(0.3 * joined - 0.4 * disagreements)
    field, seed = field_without_data(graph, 3), np.random.SeedSequence(0)
    cell = sample_cell(field, graph, Prior(0.3, 0.4), 40_000, seed, _core.Monitor())
    variances = [np.cov(counts / 4, aweights=weights, ddof=0).item() for counts in (joined, disagreements)]
    assert cell.mixed
    assert cell.variances == pytest.approx(variances, rel=0.05)
    shares = np.bincount(blocks[fields].ravel() - 1, np.repeat(weights, 4)) / (4 * weights.sum())
    assert cell.cardinality.mean(axis=0) == pytest.approx(shares, abs=0.03)


@pytest.mark.parametrize("levels", [2, 3, 5])
def test_a_lattice_that_fills_every_lane_matches_the_closed_form_at_a_tau_of_0(levels):
    graph, joined = periodic_lattice(4), partitions(levels)[0].sum(axis=1)
    field, seed = field_without_data(graph, levels), np.random.SeedSequence(0)
    cell = sample_cell(field, graph, Prior(0.5, 0), 20_000, seed, _core.Monitor())
    assert cell.joined.mean() == pytest.approx(np.average(joined, weights=np.exp(0.5 * joined)), rel=0.01)


def test_a_chain_that_changes_phase_once_has_not_mixed():
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 400))
    jump = noise + 5 * (np.arange(400) > [[-1], [100]])
    assert [Cell(0, 0, trace, noise, np.ones((2, 4))).mixed for trace in (noise, jump)] == [True, False]


def test_independent_nodes_have_the_closed_form_mean_and_variance(searched):
    joined = partitions(4)[0].sum(axis=1)
    row, weights = searched[1].loc[0.45, 0], np.exp(0.45 * joined)
    assert row["joined_from_split"] == pytest.approx(np.average(joined, weights=weights), abs=0.08)
    assert row["joined_variance"] == pytest.approx(np.cov(joined, aweights=weights, ddof=0) / 64, rel=0.3)


def test_the_optimum_follows_the_stated_rule_and_frozen_cells_are_left_out(searched):
    folder, table = searched
    variances = table.loc[table["mixed"], ["joined_variance", "disagreements_variance"]]
    phi, tau = (variances / variances.max()).sum(axis=1).idxmax()
    assert json.loads((folder / "lhmrpf.json").read_text())["results"]["optimum"]["both"] == {"phi": phi, "tau": tau}
    assert len(table) == 12
    assert not table.loc[(0, 0.75), "mixed"]
    assert all(imread(folder / name).std() > 0.1 for name in ("phase_diagram.png", "cardinality.png"))


def test_threads_change_nothing_and_the_published_values_are_reported(searched, tmp_path, capsys):
    assert main(["prior-grid", tmp_path, *SMALL, "--nprocs", "2"]) == 0
    assert (tmp_path / "prior_grid.tsv").read_bytes() == (searched[0] / "prior_grid.tsv").read_bytes()
    assert "phi = 0.675, tau = 0.375. There" in capsys.readouterr().out


def test_a_grid_where_nothing_mixes_has_no_optimum(tmp_path, capsys):
    assert main(["prior-grid", tmp_path, "--sweeps", "100", "--phi", "0", "0", "1", "--tau", "2", "2", "1"]) == 0
    assert "Broadest prior: none" in capsys.readouterr().out


@pytest.mark.parametrize("values", [("1", "0", "0.1"), ("0", "1", "0"), ("0", "1", "0.0001")])
def test_a_bad_range_is_a_usage_error(tmp_path, values):
    assert main(["prior-grid", tmp_path, "--phi", *values]) == 2
