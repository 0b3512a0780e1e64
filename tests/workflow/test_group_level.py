import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support import images
from tests.support.patch_study import (
    CIFTI,
    QUICK,
    SURFACE,
    VOLUME,
    contents,
    read_map,
    read_sidecar,
    read_tsv,
    run_app,
    stamps,
)

STUDY = replace(VOLUME, participants=6)


def analyse(study, root, *flags):
    bids = study.write(root)
    assert run_app(bids, root / "out", *QUICK, *study.flags(bids), *flags) == 0
    return root / "out"


def group(out, *flags, **options):
    """The inputs are not needed."""
    return run_app(out / "absent", out, *flags, level="group", **options)


def calls(out):
    pairs = ("aVsB", "aVsC", "bVsC")
    return np.column_stack([read_map(out / "group", f"contrast-{pair}_stat-decision_statmap") > 0 for pair in pairs])


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """Participant 5's mask lacks a row of the patch, and participant 6 has no patch."""
    root = tmp_path_factory.mktemp("group")
    bids = STUDY.write(root)
    replace(STUDY, strength=0).write_participant(bids, 6)
    mask = np.ones((2, 8, 8), bool)
    mask[0, 1] = False
    images.write_nifti(next(bids.rglob("sub-05*brain_mask.nii.gz")), mask)
    assert run_app(bids, root / "out", *QUICK, "--compare", "independent") == 0
    assert group(root / "out") == 0
    return root / "out"


@pytest.fixture
def out(analysed, tmp_path):
    return shutil.copytree(analysed, tmp_path / "out")


@pytest.mark.parametrize(
    ("own", "averaged"),
    [
        ("contrast-aVsB_stat-decision", "contrast-aVsB_stat-prevalence"),
        ("contrast-bVsC_stat-decision_desc-independent", "contrast-bVsC_stat-prevalence_desc-independent"),
        ("stat-cardinality", "stat-cardinality_desc-mean"),
        ("contrast-a_stat-uniqueness", "contrast-a_stat-uniqueness_desc-mean"),
    ],
)
def test_maps_are_means_over_the_covered_participants(analysed, own, averaged):
    folders = sorted(analysed.glob("sub-0?"))
    covered = sum(read_map(folder, "seg-roi_dseg") > 0 for folder in folders)
    assert sorted(set(covered)) == [5, 6]
    assert np.array_equal(read_map(analysed / "group", "stat-coverage_statmap"), covered)
    expected = sum(read_map(folder, f"{own}_statmap") for folder in folders) / covered
    np.testing.assert_allclose(read_map(analysed / "group", f"{averaged}_statmap"), expected, rtol=1e-5)


def test_the_table_holds_everyones_volumes_and_flags_the_odd_one(analysed):
    table = read_tsv(analysed / "group", "desc-participants_table")
    for label, rows in table.groupby("participant_id"):
        own = read_tsv(analysed / label, "desc-volumes_table")
        pd.testing.assert_frame_equal(rows[own.columns].reset_index(drop=True), own, check_dtype=False)
    first = table.groupby("participant_id").first()
    assert first["nodes"].tolist() == [128, 128, 128, 128, 120, 128]
    assert "differing_share" in first["outlier"]["sub-06"]
    assert "differing_share" not in "".join(first["outlier"].dropna().drop("sub-06"))

    pairs = ("aVsB", "aVsC", "bVsC")
    maps = np.array(
        [[read_map(analysed / sub, f"contrast-{p}_stat-separation_statmap") for p in pairs] for sub in first.index]
    )
    others = maps[1:].sum(axis=0) / (read_map(analysed / "group", "stat-coverage_statmap") - 1)
    assert first["agreement"]["sub-01"] == pytest.approx(np.corrcoef(maps[0].ravel(), others.ravel())[0, 1], abs=1e-4)


def test_one_whom_the_model_weights_down_is_flagged_in_the_table(tmp_path):
    study = replace(VOLUME, participants=5, strength=0, runs=1)
    bids = study.write(tmp_path)
    replace(study, spread=4).write_participant(bids, 3)
    assert run_app(bids, tmp_path / "out", *QUICK) == 0
    assert group(tmp_path / "out", "--preset", "calibrated", "--chains", "1") == 0
    flags = read_tsv(tmp_path / "out/group", "desc-participants_table").groupby("participant_id")["outlier"].first()
    assert [label for label, text in flags.dropna().items() if "scatter" in text] == ["sub-03"]


def test_the_model_is_fitted_where_everyone_has_data(analysed):
    everyone = read_map(analysed / "group", "stat-coverage_statmap") == 6
    assert np.array_equal(read_map(analysed / "group", "seg-roi_dseg") > 0, everyone)


@pytest.mark.parametrize("study", [VOLUME, SURFACE, CIFTI], ids=lambda study: study.kind)
def test_a_strong_patch_is_recovered(tmp_path, study):
    study = replace(study, participants=6, spread=0.5, side=12, runs=1)
    out = analyse(study, tmp_path)
    assert group(out) == 0
    called, truth = calls(out), study.patch[:, None] & [True, True, False]
    assert called[truth].mean() > 0.9
    assert (~truth)[called].mean() < 0.1
    (region,) = read_sidecar(out / "group", "stat-cardinality_statmap")["Regions"]
    assert region["Diagnostics"]["between_participants"]["between"] == pytest.approx(0.5 * 2**0.5, rel=0.4)


@pytest.mark.parametrize(("study", "spread"), [(VOLUME, 0), (VOLUME, 2), (SURFACE, 2)])
def test_a_null_study_stays_empty_even_when_each_participant_has_differences(tmp_path, study, spread):
    out = analyse(replace(study, participants=6, strength=0, spread=spread, runs=1), tmp_path)
    assert group(out) == 0
    assert not calls(out).any()
    assert (read_map(out / "group", "contrast-aVsB_stat-prevalence_statmap").mean() > 0.2) == (spread > 0)


def test_native_spaces_get_the_table_alone(tmp_path):
    out = analyse(replace(VOLUME, participants=2, space="T1w"), tmp_path)
    assert group(out, report=True) == 0
    endings = sorted(name.partition("space-T1w_")[2] for name in contents(out / "group"))
    assert endings == ["desc-participants_table.json", "desc-participants_table.tsv", "provenance.json"]
    assert "sub-02" in (out / "group.html").read_text()


def test_each_session_has_its_own_group(tmp_path):
    out = analyse(replace(VOLUME, participants=2, sessions=("1", "2"), runs=1, side=4), tmp_path, "--per-session")
    assert group(out) == 0
    assert sorted(path.name[:5] for path in out.glob("group/*coverage_statmap.nii.gz")) == ["ses-1", "ses-2"]
    assert group(out, "--task-label", "other") == 66
    assert group(out, "--space", "T1w") == 66
    assert group(out, "--space", "mni152nlin2009casym:res-native", "--session-label", "2") == 0


def test_flags_that_the_stored_results_cannot_honour_are_refused(tmp_path, capsys):
    study = replace(VOLUME, sessions=("1", "2"), side=4)
    out = analyse(study, tmp_path, "--roi", f"one={tmp_path / 'first.nii.gz'}")
    for flags, named in [
        (("--session-label", "1"), "also hold ses-2"),
        (("--run-label", "2"), "also hold run-1"),
        (("--roi", "other=first.nii.gz"), "regions: one, and no other"),
        (("--condition-column", "kind"), '"trial_type", against "kind"'),
    ]:
        assert group(out, *flags) == 65
        assert named in capsys.readouterr().err
    assert group(out, "--session-label", "1", "2", "--run-label", "01", "2", "3", "--roi", "one=first.nii.gz") == 0


def test_the_group_follows_added_participants_but_drops_none_unasked(analysed, out, capsys):
    before = stamps(out)
    assert group(out) == 0
    assert group(out, "--dry-run", "--participant-label", "01") == 0
    assert group(out, "--participant-label", "01", "02") == 73
    assert group(out, "--fdr", "0.01") == 73
    assert stamps(out) == before
    assert group(out, "--participant-label", "01", "02", "--overwrite") == 0
    assert "needs 5 participants" in capsys.readouterr().err
    assert not list(out.glob("group/*decision*"))
    assert group(out) == 0
    assert contents(out / "group") == contents(analysed / "group")


def test_a_model_flag_overrides_the_participants_even_with_its_default_value(tmp_path):
    out = analyse(replace(VOLUME, side=4), tmp_path, "--fdr", "0.2", "--random-seed", "3")
    assert group(out, "--fdr", "0.05", "--preset", "calibrated") == 0
    model = read_sidecar(out / "group", "desc-participants_table")["Settings"]["model"]
    assert (model["fdr"], model["preset"], model["seed"]) == (0.05, "calibrated", 3)


def test_the_report_is_rebuilt(analysed, out):
    (out / "group.html").unlink()
    assert group(out, "--reports-only") == 0
    assert contents(out) == contents(analysed)


@pytest.mark.parametrize(("flags", "named"), [(("--levels", "a", "b"), "levels"), (("--hrf", "spm"), "hrf")])
def test_mismatched_levels_or_settings_are_an_error(analysed, out, capsys, flags, named):
    assert group(out, *flags) == 65
    again = (*QUICK, "--compare", "independent", "--participant-label", "03", "--overwrite", *flags)
    assert run_app(analysed.parent / "bids", out, *again) == 0
    assert "Run the group level again" in capsys.readouterr().err
    assert group(out, "--overwrite") == 65
    assert f"sub-01 against sub-03: {named}" in capsys.readouterr().err
    assert group(out, "--reports-only") == 65
    assert contents(out / "group") == contents(analysed / "group")


def test_one_on_another_grid_is_left_out_by_name(tmp_path, capsys):
    bids, out = replace(VOLUME, participants=3, side=4).write(tmp_path), tmp_path / "out"
    replace(VOLUME, side=5).write_participant(bids, 2)
    assert run_app(bids, out, *QUICK) == 0
    assert "--exclude sub-02." in capsys.readouterr().err.partition("fitting")[0]
    assert group(out) == 0
    assert "different grids from most participants: sub-02." in capsys.readouterr().err
    assert read_map(out / "group", "stat-coverage_statmap").max() == 2
    assert group(out, "--participant-label", "01", "02", "--overwrite") == 0
    assert "a table but no map" in capsys.readouterr().err
    assert not list((out / "group").glob("*.nii.gz"))


def test_one_who_lies_in_another_space_is_named(tmp_path, capsys):
    bids = replace(VOLUME, side=4).write(tmp_path)
    replace(VOLUME, side=4, space="T1w").write_participant(bids, 2)
    for label in ("01", "02"):
        assert run_app(bids, tmp_path / "out", *QUICK, "--participant-label", label) == 0
    assert group(tmp_path / "out") == 0
    assert "space-MNI152NLin2009cAsym lacks sub-02" in capsys.readouterr().err


def test_an_unfinished_participant_is_left_out_with_a_warning_unless_named(out):
    record = next(out.rglob("sub-02*provenance.json"))
    record.write_text(record.read_text().replace('"finished"', '"started"'))
    assert group(out, "--participant-label", "01", "02") == 66
    assert group(out, "--overwrite") == 0
    sidecar = read_sidecar(out / "group", "contrast-aVsB_stat-prevalence_statmap")
    assert (len(sidecar["Participants"]), sidecar["Warnings"][0][-7:]) == (5, "sub-02.")


def test_an_empty_folder_is_missing_input(tmp_path):
    assert group(tmp_path / "out") == 66
    assert not any(tmp_path.iterdir())
