"""The default analysis on the Haxby data: it finds what is there, and nothing that is not."""

import nibabel as nb

from tests.support.made_up_designs import LEVELS, lay_made_up_design
from tests.support.patch_study import read_map, run_app


def test_faces_are_told_from_houses(shared_data, tmp_path):
    assert run_app(shared_data("haxby"), tmp_path, "--levels", "face", "house", "cat", "chair") == 0
    assert 60 <= read_map(tmp_path, "contrast-faceVsHouse_stat-decision_statmap").sum() <= 250


def test_made_up_designs_give_no_calls(shared_data, tmp_path):
    with_calls = 0
    for seed in range(10):
        dataset, out = lay_made_up_design(shared_data("haxby"), tmp_path / f"bids{seed}", seed), tmp_path / f"out{seed}"
        assert run_app(dataset, out, "--levels", *LEVELS) == 0
        decisions = list(out.rglob("*_stat-decision_statmap.nii.gz"))
        assert len(decisions) == 6
        with_calls += any(nb.load(path).get_fdata().any() for path in decisions)
    assert with_calls <= 2
