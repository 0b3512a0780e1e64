from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lhmrpf.cli.commands.demo import run_demo
from bids_lhmrpf.cli.tools import main
from bids_lhmrpf.derivatives.stored_fit import load_estimates, load_fit
from bids_lhmrpf.errors import OutputError
from bids_lhmrpf.simulation.demo import true_effects, write_demo
from bids_lhmrpf.simulation.recovery import recovery


def test_the_app_recovers_the_truth(small_demo):
    folder, demo, _ = small_demo
    scores = recovery(folder, demo)
    assert list(scores) == ["lhmrpf", "independent", "smoothed", "ptfce"]
    assert scores["lhmrpf"].f1 > max(0.7, scores["independent"].f1)
    assert scores["lhmrpf"].fdr < 0.1


def test_the_first_level_sees_the_true_effects_with_the_noise_that_it_reports(small_demo):
    (path,) = (small_demo[0] / "out" / "sub-02").rglob("*sensorimotor_fit.npz")
    (effects, covariances), truth = load_estimates(path), true_effects(small_demo[0], "02")[load_fit(path).sites]
    z = (effects - truth) / np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
    assert np.polyfit(truth.ravel(), effects.mean(axis=0).ravel(), 1)[0] == pytest.approx(1, abs=0.08)
    assert z.std() == pytest.approx(1.05, abs=0.12)  # the paper's first level reports slightly too little


@pytest.mark.parametrize(("height", "side"), [(1, 1), (-1, -1)], ids=["cortex", "cerebellum"])
def test_a_left_finger_lies_in_the_right_cortex_and_the_left_cerebellum(small_demo, height, side):
    (path,) = (small_demo[0] / "out" / "sub-01").rglob("*contrast-leftMiddleVsRightMiddle_stat-z_desc-smoothed*.gz")
    image = nib.load(path)
    places = nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() > 5))
    assert set(np.sign(places[height * places[:, 2] > 0, 0])) == {side}


def test_the_clusters_are_named_for_the_side_that_their_hand_drives(small_demo):
    (path,) = (small_demo[0] / "out" / "sub-01").rglob("*desc-preferences_table.tsv")
    largest = pd.read_table(path).drop_duplicates("anatomy").set_index("anatomy")["preference"]
    for place, hand in {"left sensorimotor cortex": "right", "right sensorimotor cortex": "left"}.items():
        assert {finger.partition("_")[0] for finger in largest[place].split(" = ")} == {hand}


def test_a_second_run_writes_the_same_study_and_prints_the_recovery_and_the_reports(small_demo, capsys):
    folder, demo, flags = small_demo
    before = {path: path.read_bytes() for path in (folder / "bids").rglob("*.*")}
    assert run_demo(folder, demo, flags) == 0
    assert {path: path.read_bytes() for path in (folder / "bids").rglob("*.*")} == before
    lines = capsys.readouterr().out.splitlines()
    assert f"{recovery(folder, demo)['lhmrpf'].f1:.3f}" in next(line for line in lines if line.startswith("lhMRPF"))
    reports = [Path(line.removeprefix("Report: ")) for line in lines if line.startswith("Report: ")]
    assert [path.name for path in reports if path.is_file()] == ["sub-01.html", "group.html"]


def test_another_study_is_never_mixed_into_a_demo(small_demo):
    with pytest.raises(OutputError, match="participants"):
        write_demo(small_demo[0], replace(small_demo[1], participants=1))


def test_a_folder_with_other_files_is_left_alone(tmp_path, capsys):
    (tmp_path / "bids").mkdir()
    assert main(["demo", tmp_path]) == 73
    assert "new or an empty folder" in capsys.readouterr().err
    assert list(tmp_path.rglob("*")) == [tmp_path / "bids"]
