"""The participant level's files, held against the truth and against each other."""

import itertools
import shutil
from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest

from bids_lhmrpf.derivatives.folder.progress import is_finished
from bids_lhmrpf.derivatives.loading import load_participant
from bids_lhmrpf.derivatives.stored_fit import load_estimates
from bids_lhmrpf.inputs.tables import is_number
from bids_lhmrpf.model.fitting import fit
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
    two_regions,
)

STUDY = replace(VOLUME, runs=4, side=12)
STEM = "sub-01_task-tap_space-MNI152NLin2009cAsym"
PAIRS = {"aVsB": (0, 1), "aVsC": (0, 2), "bVsC": (1, 2)}
METHODS = {"lhmrpf": "", "independent": "_desc-independent", "smoothed": "_desc-smoothed"}


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    return STUDY.write(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def out(bids):
    """The regions are given in the opposite order to their sites'."""
    flag, *regions = two_regions(bids)
    flags = ("--grouping", "my kind", "x=a", "y=b,c", "--compare", "independent", "smoothed", flag, *regions[::-1])
    assert run_app(bids, bids.parent / "out", *flags, report=True) == 0
    return bids.parent / "out"


def blocks(out, desc=""):
    """Each site's partition, read from the label image and its table as a user would."""
    table = read_tsv(out, f"seg-partition{desc}_dseg").set_index("index")["name"]
    return [[set(part.split()) for part in table[i].split(" | ")] for i in read_map(out, f"seg-partition{desc}_dseg")]


def test_the_files_are_those_of_the_interface(out):
    maps = [f"contrast-{pair}_stat-{stat}" for pair in PAIRS for stat in ("separation", "decision", "direction")]
    maps += [f"contrast-{a}_stat-{stat}" for a in "abc" for stat in ("effect", "variance", "uniqueness", "dominance")]
    maps += ["contrast-myKind_stat-split", "stat-cardinality", "stat-dispersion"]
    endings = [f"{name}_statmap.{kind}" for name in maps for kind in ("nii.gz", "json")]
    labels = ("partition", "preference", "roi")
    endings += [f"seg-{name}_dseg.{kind}" for name in labels for kind in ("nii.gz", "tsv", "json")]
    endings += [
        f"desc-{name}_table.{kind}" for name in ("volumes", "clusters", "preferences") for kind in ("tsv", "json")
    ]
    endings += ["desc-first_fit.npz", "desc-second_fit.npz"]
    expected = {f"sub-01/func/{STEM}_{ending}" for ending in [*endings, "provenance.json"]}
    expected |= {"dataset_description.json", ".bidsignore", "logs/CITATION.md", "sub-01.html"}
    assert {name for name in contents(out) if "independent" not in name and "smoothed" not in name} == expected
    assert is_finished(out, "01")


def test_the_maps_find_the_patch_in_its_place(out):
    for pair in ("aVsB", "aVsC"):
        called = read_map(out, f"contrast-{pair}_stat-decision_statmap") > 0
        assert called[STUDY.patch].mean() > 0.95
        assert called[~STUDY.patch].mean() < 0.05
    difference = read_map(out, "contrast-a_stat-effect_statmap") - read_map(out, "contrast-b_stat-effect_statmap")
    assert np.median(difference[STUDY.patch]) == pytest.approx(STUDY.strength, rel=0.1)
    assert np.median(read_map(out, "stat-cardinality_statmap")[STUDY.patch]) == pytest.approx(2, abs=0.2)
    assert read_map(out, "seg-roi_dseg").tolist() == [2] * 144 + [1] * 144
    assert read_tsv(out, "seg-roi_dseg")["name"].tolist() == ["second", "first"]


def test_the_maps_are_those_of_the_python_api_on_the_stored_estimates(out):
    (analysis,) = load_participant(out, "01")
    sites = analysis.regions[1].sites
    estimates = load_estimates(next(out.rglob("*desc-first_fit.npz")))
    posterior = fit(*estimates, analysis.space.graph(sites), seed=0, groupings={"g": [[0], [1, 2]]}, threads=1)
    expected = {"stat-cardinality": posterior.cardinality, "contrast-myKind_stat-split": posterior.split["g"]}
    for column, (pair, level) in enumerate(zip(PAIRS, "abc", strict=True)):
        expected |= {
            f"contrast-{pair}_stat-separation": posterior.separation[:, column],
            f"contrast-{pair}_stat-decision": posterior.decide().separated[:, column],
            f"contrast-{level}_stat-effect": posterior.effects[:, column],
            f"contrast-{level}_stat-variance": posterior.effect_variance[:, column],
            f"contrast-{level}_stat-uniqueness": posterior.uniqueness[:, column],
            f"contrast-{level}_stat-dominance": posterior.dominance[:, column],
        }
    for name, values in expected.items():
        np.testing.assert_array_equal(read_map(out, f"{name}_statmap")[sites], values.astype(np.float32), name)
    sidecar = read_sidecar(out, "contrast-aVsC_stat-decision_statmap")
    assert sidecar["Regions"][1]["Diagnostics"] == posterior.diagnostics
    assert (sidecar["ContrastLevels"], sidecar["RandomSeed"]) == (["a", "c"], 0)
    assert "bids:raw:sub-01/func/sub-01_task-tap_run-4_events.tsv" in sidecar["Sources"]


@pytest.mark.parametrize("method", METHODS)
def test_the_volume_table_counts_the_partition_map(out, method):
    table = read_tsv(out, "desc-volumes_table").query("method == @method and region == 'first'")
    alone = np.array([[{level} in site for level in "abc"] for site in blocks(out, METHODS[method])])[:144]
    expected = [
        *alone.T,
        alone[:, 0],
        alone[:, 0],
        alone[:, 1:].any(1),
        alone[:, 1:].all(1),
        alone.any(1),
        alone.all(1),
    ]
    assert table["voxels"].tolist() == [column.sum() for column in expected]
    assert table["volume_mm3"].tolist() == [8 * column.sum() for column in expected]
    assert table["name"].tolist()[:7] == list("abcxxyy")
    assert table["voxels"].iloc[0] >= 0.9 * STUDY.patch.sum()


def test_a_comparisons_maps_follow_from_its_partition(out):
    def read(name):
        return read_map(out, f"{name}_desc-independent_statmap")

    sites = blocks(out, "_desc-independent")
    sizes = {level: np.abs(read(f"contrast-{level}_stat-effect")) for level in "abc"}
    beaten = [
        sum(sizes["a"][i] > sizes[b][i] for block in site if "a" not in block for b in block)
        for i, site in enumerate(sites)
    ]
    assert read("stat-cardinality").tolist() == list(map(len, sites))
    assert read("contrast-b_stat-uniqueness").tolist() == [{"b"} in site for site in sites]
    assert read("contrast-myKind_stat-split").tolist() == [{"a"} in site for site in sites]
    assert (2 * read("contrast-a_stat-dominance")).tolist() == beaten
    assert read("contrast-aVsB_stat-z")[STUDY.patch].min() > 3


def test_the_report_is_rebuilt_from_the_output_folder_alone(out, tmp_path):
    moved = shutil.copytree(out, tmp_path / "moved")
    (moved / "sub-01.html").unlink()
    assert not is_finished(moved, "01")
    assert run_app(tmp_path / "gone", moved, "--reports-only", report=True) == 0
    assert contents(moved) == contents(out)
    assert run_app(tmp_path / "gone", moved, "--reports-only", "--participant-label", "02") == 66


def test_the_log_gives_the_calibration(bids, tmp_path, capsys):
    assert run_app(bids, tmp_path, *two_regions(bids)[:2]) == 0
    (region,) = read_sidecar(tmp_path, "stat-cardinality_statmap")["Regions"]
    log, diagnostics = capsys.readouterr().err, region["Diagnostics"]
    assert f"by run {diagnostics['dispersion']['runs'][0]:.3g}, " in log
    assert f"region test p = {diagnostics['region_test']['p_value']:.3g}" in log
    assert f"phi = {region['SettingsUsed']['phi']:.3g}" in log
    assert f"after {diagnostics['convergence']['sweeps']} sweeps" in log
    assert not read_map(tmp_path, "stat-cardinality_statmap")[144:].any()


def test_the_background_is_the_anatomy_or_else_the_bold(tmp_path, out):
    assert load_participant(out, "01")[0].background.kind == "bold"
    bids = VOLUME.write(tmp_path)
    ramp = np.arange(1.0, 241).reshape(4, 6, 10)
    anatomy = f"derivatives/fmriprep/sub-01/anat/sub-01_space-{VOLUME.space}_desc-preproc_T1w.nii.gz"
    images.write_nifti(bids / anatomy, ramp, np.diag([1, 3, 1, 1]))
    assert run_app(bids, tmp_path / "out", *QUICK) == 0
    background = load_participant(tmp_path / "out", "01")[0].background
    np.testing.assert_allclose(background.values, ramp * 255 / 239, atol=1.5)
    assert (background.kind, background.affine[1, 1]) == ("anatomy", 3)


@pytest.mark.parametrize(
    ("study", "example"),
    [
        (SURFACE, "hemi-R_space-fsaverage5_seg-partition_dseg.label.gii"),
        (CIFTI, "space-fsLR_den-91k_contrast-aVsB_stat-decision_statmap.dscalar.nii"),
    ],
)
def test_surfaces_keep_their_format_and_give_areas(tmp_path, study, example):
    study = replace(study, side=16)
    bids, out = study.write(tmp_path), tmp_path / "out"
    assert run_app(bids, out, *study.flags(bids)) == 0
    assert nb.load(out / f"sub-01/func/sub-01_task-tap_{example}")
    called = read_map(out, "contrast-aVsB_stat-decision_statmap") > 0
    assert called[study.patch].mean() > 0.9
    assert study.patch[called].mean() > 0.9
    row = read_tsv(out, "desc-volumes_table").iloc[0]
    assert row["area_mm2"] == pytest.approx(4 * study.patch.sum(), rel=0.1)
    assert "voxels" not in row


def test_sixteen_levels(tmp_path):
    study = replace(VOLUME, levels=tuple("abcdefghijklmnop"), side=4, strength=6)
    assert run_app(study.write(tmp_path), tmp_path / "out", *QUICK) == 0
    assert len(list(tmp_path.rglob("*decision_statmap.nii.gz"))) == 120
    sites = blocks(tmp_path / "out")
    assert all(sorted(itertools.chain(*site)) == list(study.levels) for site in sites)
    assert [{"a"} in site for site in sites] == study.patch.tolist()


def test_odd_names_stay_in_the_folder_and_stay_text(tmp_path):
    names = ("=HYPERLINK(1)", "../../up", "café au lait")
    bids = replace(VOLUME, levels=names).write(tmp_path / "in")
    before, out = contents(tmp_path), tmp_path / "deep" / "out"
    flags = ("--levels", *names, "--grouping", "@/../g", f"+x={names[0]}", f"y={names[1]}")
    assert run_app(bids, out, *QUICK, *flags) == 0
    assert {name: data for name, data in contents(tmp_path).items() if not name.startswith("deep/out/")} == before
    assert read_sidecar(out, "contrast-upVsCafeAuLait_stat-decision_statmap")["ContrastLevels"] == list(names[1:])
    assert read_tsv(out, "desc-volumes_table")["name"].tolist()[:4] == [f"'{names[0]}", *names[1:], "'+x"]
    for table in out.rglob("*.tsv"):
        cells = (cell for line in table.read_text().splitlines() for cell in line.split("\t"))
        assert all(is_number(cell) for cell in cells if cell[0] in "=+-@")


def test_a_dry_run_writes_nothing(bids, tmp_path, capsys):
    assert run_app(bids, tmp_path / "out", "--dry-run") == 0
    assert STEM in capsys.readouterr().out
    assert not any(tmp_path.iterdir())


def test_a_method_that_cannot_run_is_refused_before_any_work(bids, tmp_path, capsys):
    assert run_app(bids, tmp_path / "out", "--compare", "ptfce", *two_regions(bids)) == 2
    assert "region first" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_one_participants_failure_sets_the_exit_code_and_stops_no_other(tmp_path, capsys):
    bids, out = replace(VOLUME, participants=3).write(tmp_path), tmp_path / "out"
    broken = next(bids.rglob("sub-02*bold.nii.gz"))
    broken.write_bytes(broken.read_bytes()[:2000])
    assert run_app(bids, out, *QUICK, "-q") == 65
    log = capsys.readouterr().err
    assert broken.name in log
    assert "Traceback" not in log
    assert [is_finished(out, label) for label in ("01", "02", "03")] == [True, False, True]
    assert run_app(bids, out, "--participant-label", "04") == 66
