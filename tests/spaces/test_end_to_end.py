"""Simulated studies with a known truth, through the command line with its default preset."""

import numpy as np
import pandas as pd
import pytest

from bids_lhmrpf.cli.app import main
from bids_lhmrpf.spaces.templates import MOTOR_ATLAS
from tests.support import images, studies
from tests.support.studies import patch_effects, read_calls, read_output, recall_and_fdp, true_calls, within

SHEET = images.flat_mesh(24, step=2)
POINTS = np.vstack([SHEET[0], SHEET[0] + np.array([0, 0, 100])])
WALL = POINTS[:, 0] < 4
MODELS = images.brain_models(dict.fromkeys("LR", ~WALL[:576]), studies.NUCLEI)
SHAPE = (12, 10, 8)
QUICK = ("--preset", "paper", "--iterations", "200", "--burn-in", "100")


def run(root, *options):
    return main([str(root), str(root / "out"), "participant", "--nprocs", "1", "-q", *map(str, options)])


def analyse(root, *options):
    assert run(root, *options) == 0
    return root / "out"


def assert_recovered(out, effects, sites=slice(None)):
    recall, fdp = recall_and_fdp(read_calls(out)[sites], true_calls(effects)[sites])
    assert recall > 0.9 and fdp < 0.1, (recall, fdp)


def read_table(out, ending):
    return pd.read_csv(min(out.glob(f"sub-01/func/*_{ending}.tsv")), sep="\t")


def native_study(root, effects):
    tree = studies.write_study(root, np.where(WALL[:, None], np.nan, effects), studies.as_gifti("fsnative", 576))
    for hemi in "LR":
        images.write_mesh(tree.derivatives / f"sub-01/anat/sub-01_hemi-{hemi}_midthickness.surf.gii", *SHEET, hemi)


def cifti_study(root, effects):
    """Returns the options that give its meshes."""
    studies.write_study(root, effects, studies.as_cifti(MODELS))
    return "--mesh", *(images.write_mesh(root / f"code/{hemi}.surf.gii", *SHEET, hemi) for hemi in "LR")


def test_a_patch_on_fsaverage5_within_an_annotation(tmp_path):
    sphere = studies.fsaverage5_sphere(tmp_path / "nilearn")
    centres = (-100, 0, 0), (1100, 0, 0)  # lateral
    region = within(sphere, centres[0], 50) | within(sphere, centres[1], 50)
    effects = patch_effects(20484, *(within(sphere, centre, 22) for centre in centres))
    root = studies.write_study(tmp_path / "bids", effects, studies.as_gifti("fsaverage5", 10242)).root
    left, right = (
        images.write_annot(tmp_path / f"{hemi}.annot", part.astype(int), ["unknown", "side"])
        for hemi, part in zip(("lh", "rh"), np.split(region, 2), strict=True)
    )
    out = analyse(root, "--space", "fsaverage5", "--roi", f"side={left},{right}:side")
    assert_recovered(out, effects)
    np.testing.assert_array_equal(read_output(out, "seg-roi_dseg"), region)


def test_a_patch_on_the_native_surface(tmp_path):
    effects = patch_effects(1152, within(POINTS, (24, 24, 0), 12), within(POINTS, (30, 16, 100), 12))
    native_study(tmp_path, effects)
    out = analyse(tmp_path, "--space", "fsnative", "--compare", "smoothed")
    assert_recovered(out, effects)
    np.testing.assert_array_equal(read_output(out, "stat-cardinality_statmap") == 0, WALL)
    assert (out / "sub-01/func/sub-01_task-tap_hemi-L_space-fsnative_seg-partition_dseg.label.gii").is_file()
    row = read_table(out, "desc-volumes_table").query("method == 'lhmrpf' and name == 'a'").iloc[0]
    assert row.area_mm2 == pytest.approx(4 * row.vertices, rel=0.02) == pytest.approx(np.pi * 12**2, rel=0.15)


def test_patches_in_the_cortex_and_subcortex_of_cifti(tmp_path):
    cortical = within(POINTS[~WALL], (24, 24, 100), 12)
    deep = MODELS.volume_mask & within(MODELS.voxel, (4.5, 4.5, 4.5), 3)
    effects = patch_effects(len(MODELS), np.flatnonzero(cortical), deep)
    out = analyse(tmp_path, "--space", "fsLR", *cifti_study(tmp_path, effects))
    assert_recovered(out, effects, MODELS.surface_mask)
    assert_recovered(out, effects, MODELS.volume_mask)
    table = read_table(out, "desc-volumes_table").set_index(["region", "name"]).sort_index()
    cortex, subcortex = table.loc["brainCortex", "a"].squeeze(), table.loc["brainSubcortex", "b"].squeeze()
    assert cortex.area_mm2 == pytest.approx(4 * cortical.sum(), rel=0.15) and np.isnan(cortex.volume_mm3)
    assert subcortex.volume_mm3 == pytest.approx(8 * deep.sum(), rel=0.15) and np.isnan(subcortex.area_mm2)


def test_a_null_surface_study_stays_empty(tmp_path):
    native_study(tmp_path, patch_effects(1152))
    assert not read_calls(analyse(tmp_path)).any()


def test_a_null_cifti_study_stays_empty(tmp_path):
    assert not read_calls(analyse(tmp_path, *cifti_study(tmp_path, patch_effects(len(MODELS))))).any()


def test_a_wrong_mesh_or_method_stops_before_any_output(tmp_path, capsys):
    native_study(tmp_path, patch_effects(1152))
    mesh = images.write_mesh(tmp_path / "code/other.surf.gii", *images.flat_mesh(20))
    assert run(tmp_path, "--mesh", mesh, mesh) == 65
    assert f"{mesh} has 400 vertices" in capsys.readouterr().err
    assert run(tmp_path, "--compare", "ptfce") == 2
    assert not (tmp_path / "out").exists()


def slabs(*labels):
    """Four slabs along x, and their image at twice the resolution, stored right to left."""
    coarse = np.broadcast_to(np.repeat(labels, 3)[:, None, None], SHAPE)
    affine = np.array([[-1.0, 0, 0, 12.5], [0, 1, 0, -12.5], [0, 0, 1, -8.5], [0, 0, 0, 1]])
    return np.kron(coarse, np.ones((2, 2, 2), int))[::-1], affine


SLAB = np.repeat(np.arange(4), np.prod(SHAPE) // 4)


def test_motor_regions(tmp_path, monkeypatch, capsys):
    effects = patch_effects(len(SLAB), SLAB == 0, SLAB == 3, SLAB == 2)
    root = studies.write_study(tmp_path / "bids", effects, studies.as_nifti("MNI152NLin2009cAsym", SHAPE)).root
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templates"))
    assert run(root, "--roi", "motor") == 66
    assert "from templateflow import api" in capsys.readouterr().err

    images.write_nifti(tmp_path / "templates" / MOTOR_ATLAS.relative_path, *slabs(113, 36, 34, 255))
    out = analyse(root, "--roi", "motor", *QUICK)
    np.testing.assert_array_equal(read_output(out, "seg-roi_dseg"), np.array([1, 2, 0, 3])[SLAB])
    assert read_table(out, "seg-roi_dseg").name.tolist() == ["sensorimotor", "caudatePutamen", "cerebellumMidbrain"]
    assert len(list(out.glob("sub-01/func/*_fit.npz"))) == 3
    assert_recovered(out, effects, SLAB != 2)
    assert not read_calls(out)[SLAB == 2].any()


def test_aparcaseg_beside_an_atlas(tmp_path):
    effects = patch_effects(len(SLAB), SLAB == 0, SLAB == 2)
    tree = studies.write_study(tmp_path, effects, studies.as_nifti("T1w", SHAPE))
    images.write_nifti(tree.derivatives / "sub-01/anat/sub-01_desc-aparcaseg_dseg.nii.gz", *slabs(1024, 2024, 2, 0))
    atlas = images.write_nifti(tmp_path / "code/sub-01_atlas.nii.gz", *slabs(1, 1, 7, 3))
    atlas = atlas.with_name("sub-{participant}_atlas.nii.gz")
    out = analyse(tmp_path, "--roi", "m1=aparcaseg:1024,2024", f"../deep one={atlas}:7", *QUICK)
    np.testing.assert_array_equal(read_output(out, "seg-roi_dseg"), np.array([1, 1, 2, 0])[SLAB])
    assert read_table(out, "seg-roi_dseg").name.tolist() == ["m1", "deepOne"]
    assert_recovered(out, effects)
