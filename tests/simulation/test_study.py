import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from bids_lhmrpf.cli.tools import main
from bids_lhmrpf.derivatives.stored_fit import load_estimates, load_fit
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.simulation.fields import noise_field
from bids_lhmrpf.simulation.trials import simulate_runs
from bids_lhmrpf.simulation.truths import find_fits, fit_truth
from tests.support.patch_study import CIFTI, run_app

QUICK = ["--preset", "paper", "--iterations", "300", "--burn-in", "200", "--thin", "1", "--nprocs", "1"]
METHODS = ["lhmrpf", "independent", "smoothed", "ptfce"]


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert main(["study", folder, "--scene", "strong", "noise", "--voxel-size", "5", "--replicates", "2", *QUICK]) == 0
    return folder


@pytest.fixture(scope="module")
def stored_fit(small_demo):
    return next((small_demo[0] / "out" / "sub-01").rglob("*sensorimotor_fit.npz"))


def test_the_model_beats_independent_tests_on_a_strong_scene_and_stays_quiet_on_a_null_one(studied):
    scores = pd.read_table(studied / "scores.tsv", index_col=[0, 1])
    model, independent = scores.loc["strong", "lhmrpf"], scores.loc["strong", "independent"]
    assert list(scores.loc["strong"].index) == METHODS
    assert model["f1"] > independent["f1"] > 0.4
    assert model["effect_rmse"] < independent["effect_rmse"]
    assert independent["fdr"] == pytest.approx(0.04, abs=0.02)
    assert scores.loc["noise", "fpr"].max() < 0.01
    assert scores.loc["noise", "recall"].isna().all()


def test_the_three_tables_agree_and_replicates_differ(studied):
    scores, replicates, errors = (
        pd.read_table(studied / f"{name}.tsv").query("truth == 'strong'").set_index("method")
        for name in ("scores", "replicates", "partition_errors")
    )
    for method in METHODS:
        assert replicates.loc[method, "effect_rmse"].nunique() == 2
        assert replicates.loc[method, "f1"].mean() == pytest.approx(scores.loc[method, "f1"])
        means = errors.loc[method, "partition_error"] @ errors.loc[method, ["after_merging", "before_merging"]]
        assert list(means) == pytest.approx(list(scores.loc[method, ["partition_error", "partition_error_unmerged"]]))


def test_the_cardinality_figure_colours_the_strong_scene_and_not_the_null_one(studied):
    strong, null = (imread(studied / f"{name}_cardinality.png")[..., :3] for name in ("strong", "noise"))
    assert (np.ptp(strong, axis=-1) > 0.1).mean() > 3 * (np.ptp(null, axis=-1) > 0.1).mean()


def test_an_analysis_gives_its_last_draw_and_its_own_noise(stored_fit):
    truth, posterior = fit_truth(stored_fit, runs=6), load_fit(stored_fit).regions[0].posterior
    assert np.array_equal(truth.separated, separated_pairs(posterior.last_effects))
    assert np.array_equal(truth.covariances, load_estimates(stored_fit)[1][[0, 1, 2, 3, 0, 1]])
    noise = noise_field(truth.space.graph(truth.sites), truth.noise_correlation)
    errors = simulate_runs(truth, noise, np.random.default_rng(0)) - posterior.last_effects
    distances = np.einsum("rva,rvab,rvb->rv", errors, np.linalg.inv(truth.covariances), errors)
    assert distances.mean() == pytest.approx(4, abs=0.2)


def test_a_folder_stands_for_each_region_in_it(stored_fit, tmp_path, capsys):
    assert main(["study", tmp_path, "--from", stored_fit.parents[1], "--compare", "independent", *QUICK]) == 0
    scores = pd.read_table(tmp_path / "scores.tsv")
    assert [name.rpartition("-")[2] for name in scores["truth"]] == ["cerebellum"] * 2 + ["sensorimotor"] * 2
    assert scores.query("method == 'lhmrpf'")["f1"].min() > 0.7
    printed = capsys.readouterr()
    assert f"{scores['f1'][0]:.3f}" in printed.out
    assert "desc-cerebellum: The paper preset skips" in printed.err
    assert len(json.loads((tmp_path / "lhmrpf.json").read_text())["files"]) == 3 + 2 * 4


def test_what_is_not_an_analysis_is_refused_by_name(stored_fit, tmp_path, capsys):
    (tmp_path / "copy").mkdir()
    assert main(["study", tmp_path / "out", "--from", tmp_path / "copy"]) == 66
    assert "no stored fit" in capsys.readouterr().err
    copy = shutil.copy(stored_fit, tmp_path / "copy")
    assert main(["study", tmp_path / "out", "--from", stored_fit, copy]) == 2
    (tmp_path / "cut.npz").write_bytes(stored_fit.read_bytes()[:1000])
    assert main(["study", tmp_path / "out", "--from", tmp_path / "cut.npz"]) == 65
    assert "cut.npz is damaged" in capsys.readouterr().err


def test_a_correlation_that_cannot_be_simulated_is_a_usage_error(stored_fit, tmp_path):
    assert main(["study", tmp_path, "--from", stored_fit, "--noise-correlation", "0.999"]) == 2


def test_on_a_surface_ptfce_is_left_out_unless_it_is_asked_for(tmp_path):
    bids = CIFTI.write(tmp_path)
    assert run_app(bids, tmp_path / "out", *CIFTI.flags(bids), *QUICK) == 0
    words = ["study", tmp_path / "study", "--from", tmp_path / "out", *QUICK]
    assert main([*words, "--compare", "ptfce"]) == 2
    assert main(words) == 0
    scores = pd.read_table(tmp_path / "study" / "scores.tsv", index_col="method")
    assert list(scores.index) == METHODS[:3]
    assert scores.loc[["lhmrpf", "independent"], "f1"].min() > 0.75


def test_the_fits_of_an_interrupted_overwrite_are_not_studied(tmp_path):
    name = "sub-01/func/sub-01_task-t_desc-brain_fit.npz"
    for path in (tmp_path / name, tmp_path / ".lhmrpf/sub-01" / name):
        path.parent.mkdir(parents=True)
        path.touch()
    assert find_fits([tmp_path]) == [tmp_path / name]
