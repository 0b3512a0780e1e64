"""Another rate, other names and newer maps, all from the stored fit."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.cli.tools import main as tool
from bids_lhmrpf.derivatives.folder.progress import is_finished
from bids_lhmrpf.derivatives.loading import load_participant
from tests.support import images
from tests.support.patch_study import QUICK, VOLUME, contents, read_map, read_tsv, run_app, stamps, two_regions

FROZEN = Path(__file__).parents[1] / "derivatives" / "format_1"
STUDY = replace(VOLUME, strength=0.9, participants=5)
FLAGS = (*QUICK, "--compare", "independent")
DECISION = "contrast-aVsB_stat-decision_statmap"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    bids = STUDY.write(tmp_path_factory.mktemp("study"))
    assert run_app(bids, bids.parent / "out", *FLAGS, *two_regions(bids)) == 0
    assert run_app(bids, bids.parent / "out", level="group") == 0
    return bids


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished.parent / "out", tmp_path / "out")


@pytest.fixture
def forbid_fits(monkeypatch):
    return lambda: monkeypatch.setattr("bids_lhmrpf.analysis.analyse.fit_with", None)


def results(folder):
    return {name: data for name, data in contents(folder).items() if name.endswith((".gz", ".tsv"))}


@pytest.mark.parametrize("way", ["--overwrite", "--reports-only"])
def test_another_rate_gives_the_files_of_a_fresh_analysis_and_can_be_undone(finished, out, tmp_path, forbid_fits, way):
    flags, before, fresh = (*FLAGS, *two_regions(finished)), results(out), tmp_path / "fresh"
    assert run_app(finished, fresh, *flags, "--fdr", "0.3") == 0
    assert run_app(finished, fresh, level="group") == 0
    assert read_map(fresh / "sub-01", DECISION).sum() > read_map(out / "sub-01", DECISION).sum()
    forbid_fits()
    for rate, expected in (("0.3", results(fresh)), ("0.05", before)):
        assert run_app(finished, out, *flags, way, "--fdr", rate) == 0
        assert run_app(finished, out, *[way] * (way == "--reports-only"), level="group") == 0
        assert results(out) == expected
        assert is_finished(out, "01") and f"'fdr': {rate}" in (out / "group.html").read_text()


def test_the_group_alone_takes_another_rate(finished, out, forbid_fits, capsys):
    forbid_fits()
    before, expected = stamps(out / "sub-01"), lh.load(out).decide(1e-6).map("decision", "a", "b").get_fdata()
    assert run_app(finished, out, "--fdr", "1e-6", level="group") == 73
    assert "--overwrite keeps the stored fit" in capsys.readouterr().err
    assert run_app(finished, out, "--fdr", "1e-6", "--overwrite", level="group") == 0
    assert np.array_equal(read_map(out / "group", DECISION), expected.ravel())
    assert run_app(finished, out, "--reports-only", level="group") == 0
    assert "'fdr': 1e-06" in (out / "group.html").read_text() and stamps(out / "sub-01") == before


def test_the_groups_prevalence_has_its_direction(finished):
    out = finished.parent / "out"
    signs = np.array([read_map(one, "contrast-aVsB_stat-direction_statmap") for one in sorted(out.glob("sub-*/"))])
    alone = np.array([read_map(one, "seg-preference_dseg") == 1 for one in sorted(out.glob("sub-*/"))])
    for pair, sign in (("aVsB", 1), ("bVsA", -1)):
        assert read_map(out / "group", f"contrast-{pair}_stat-higher_statmap") == pytest.approx((signs == sign).mean(0))
    assert alone.any() and (read_map(out / "group", "contrast-a_stat-preferred_statmap") >= alone.mean(0) - 1e-6).all()


def test_reports_only_keeps_the_stored_rate_and_says_what_it_ignores(finished, out, capsys):
    assert run_app(finished, out, "--reports-only", "--fdr", "0.2", "--participant-label", "01") == 0
    assert "ignores" not in capsys.readouterr().err
    before = stamps(out / "sub-01")
    assert run_app(finished, out, "--reports-only", "--hrf", "spm", "--phi", "1", "--participant-label", "01") == 0
    assert "ignores --hrf, --phi" in capsys.readouterr().err and stamps(out / "sub-01") == before


def test_an_atlas_names_the_clusters_of_a_finished_analysis_and_stays_with_it(finished, out, tmp_path, forbid_fits):
    forbid_fits()
    images.write_nifti(tmp_path / "atlas.nii.gz", np.full((2, 8, 8), 3))
    (tmp_path / "atlas.tsv").write_text("index\tname\n3\thand knob\n")
    assert "anatomy" not in read_tsv(out / "sub-01", "desc-clusters_table")
    assert run_app(finished, out, *FLAGS, *two_regions(finished), "--label-atlas", tmp_path / "atlas.nii.gz") == 0
    assert run_app(finished, out, "--label-atlas", tmp_path / "atlas.nii.gz", level="group") == 0
    (tmp_path / "atlas.nii.gz").unlink()
    assert run_app(finished, out, "--reports-only", "--fdr", "0.1", "--participant-label", "01", report=True) == 0
    for owner in ("sub-01", "group"):
        assert set(read_tsv(out / owner, "desc-clusters_table")["anatomy"]) == {"hand knob"}
    assert set(lh.load(out, "01").clusters()["anatomy"]) == {"hand knob"}
    assert "hand knob" in (out / "sub-01.html").read_text()


def test_reports_only_changes_only_the_selected_analyses(tmp_path):
    out = shutil.copytree(FROZEN, tmp_path / "out")
    assert run_app(tmp_path, out, "--reports-only", "--fdr", "0.2", "--space", "fsaverage5") == 0
    rates = {one.entities["space"]: one.model.fdr for one in load_participant(out, "01")}
    assert rates == {"fsaverage5": 0.2, "MNI152NLin2009cAsym": 0.05, "fsLR": 0.05}


def test_a_group_does_not_keep_its_fit_once_another_release_has_refitted_its_participants(finished, out, monkeypatch):
    before = stamps(out / "group", "*.npz")
    monkeypatch.setattr(lh, "__version__", "9.0", raising=False)
    assert run_app(finished, out, level="group") == 0
    assert stamps(out / "group", "*.npz") == before
    assert run_app(finished, out, *FLAGS, *two_regions(finished), "--overwrite") == 0
    assert run_app(finished, out, level="group") == 0
    assert lh.load(out)._analysis.version == "9.0"


def test_a_missing_atlas_is_refused_before_any_work(finished, tmp_path):
    assert run_app(finished, tmp_path / "new", "--label-atlas", tmp_path / "absent.nii.gz") == 66
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("flags", [(), ("--fdr", "0.01")])
def test_the_first_releases_results_gain_the_new_maps_and_keep_their_version(tmp_path, forbid_fits, flags):
    forbid_fits()
    out, patch = shutil.copytree(FROZEN, tmp_path / "out"), replace(VOLUME, side=4).patch
    fits = stamps(out, "*.npz")
    assert run_app(tmp_path, out, "--reports-only", *flags) == 0
    for space in ("MNI152NLin2009cAsym", "fsaverage5", "fsLR_den-91k"):
        assert np.array_equal(read_map(out, f"space-{space}_contrast-aVsB_stat-direction_statmap"), patch)
        assert np.array_equal(read_map(out, f"space-{space}_seg-preference_dseg") == 1, patch)
        assert read_tsv(out, f"space-{space}_desc-clusters_table")["partition"].tolist() == ["a > b = c"]
    assert {json.loads(path.read_text())["Version"] for path in out.rglob("*_provenance.json")} == {"0.1.0"}
    assert is_finished(out, "01") and (stamps(out, "*.npz") == fits) == (not flags)


def test_lhmrpf_fit_takes_another_rate_from_its_folder(tmp_path, forbid_fits, capsys):
    effects = np.random.default_rng(0).normal(size=(3, 64, 2)) + np.outer(np.linspace(0, 3, 64), [1, 0])
    np.savez(tmp_path / "in.npz", effects=effects, variances=np.ones_like(effects), mask=np.ones((4, 4, 4), bool))
    command = ["fit", str(tmp_path / "in.npz"), *QUICK, "--nprocs", "1"]
    for folder, rate in (("out", "0.001"), ("fresh", "0.2")):
        assert tool([*command[:2], str(tmp_path / folder), *command[2:], "--fdr", rate]) == 0
    assert results(tmp_path / "out") != results(tmp_path / "fresh")
    forbid_fits()
    assert tool([*command[:2], str(tmp_path / "out"), *command[2:], "--fdr", "0.2", "--overwrite"]) == 0
    assert results(tmp_path / "out") == results(tmp_path / "fresh")
    assert "0.2" in repr(lh.load(tmp_path / "out"))
