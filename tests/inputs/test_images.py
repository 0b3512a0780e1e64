"""Every form of an image gives the same values at the same places."""

import nibabel as nb
import numpy as np
import pytest
from nilearn.surface import InMemoryMesh, SurfaceImage

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.inputs.images import open_image
from tests.support import images

VOLUME = np.random.default_rng(0).normal(size=(4, 3, 2, 4)).astype("f4")
SHEETS = np.random.default_rng(1).normal(size=(4, 32)).astype("f4")
BACKWARD = np.arange(24)[::-1]
LABELS, RUNS = list("abab"), [1, 1, 2, 2]


def maps_of(estimates):
    """Back in the order in which they were given."""
    return estimates.effects.transpose(0, 2, 1).reshape(4, -1)


@pytest.fixture
def meshes(tmp_path):
    return tuple(images.write_mesh(tmp_path / f"{hemi}.surf.gii", *images.flat_mesh(4), hemi) for hemi in "LR")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.img", "a.mgz"])
def test_a_volume_as_a_path_a_loaded_image_or_an_array(tmp_path, name):
    nb.save(made := nb.Nifti1Image(VOLUME, images.AFFINE), tmp_path / name)
    forms = [tmp_path / name, str(tmp_path / name), nb.load(tmp_path / name), made, nb.four_to_three(made)]
    for form in [*forms, nb.Nifti1Image(np.asfortranarray(VOLUME)[:, :, :, None], images.AFFINE)]:
        estimates = lh.Estimates.from_betas(form, LABELS, RUNS)
        assert np.array_equal(maps_of(estimates), VOLUME.reshape(-1, 4).T)
        np.testing.assert_allclose(estimates.mask.affine, images.AFFINE)
    assert np.array_equal(open_image(tmp_path / name, "").series(BACKWARD), VOLUME.reshape(-1, 4)[BACKWARD].T)


def test_changes_to_a_loaded_image_count(tmp_path):
    loaded = nb.load(images.write_nifti(tmp_path / "a.nii.gz", VOLUME))
    loaded.affine[0, 3] = 50
    assert open_image(loaded, "").layout.affine[0, 3] == 50
    loaded.get_fdata()[0, 0, 0] = 9
    assert open_image(loaded, "").first()[0] == 9


def test_a_mask_on_another_grid_is_resampled():
    coarse = nb.Nifti1Image(
        np.array([1, 0], "u1").reshape(2, 1, 1), nb.affines.from_matvec(np.diag([4, 20, 20]), [-9, -10, -7])
    )
    with pytest.warns(UserWarning, match="resampled"):
        estimates = lh.Estimates.from_betas(nb.Nifti1Image(VOLUME, images.AFFINE), LABELS, RUNS, mask=coarse)
    assert np.array_equal(maps_of(estimates), VOLUME[:2].reshape(-1, 4).T)


def test_a_surface_as_files_gifti_images_or_nilearns(tmp_path, meshes):
    left, right = (
        images.write_gifti_series(tmp_path / f"hemi-{hemi}.func.gii", part)
        for hemi, part in zip("LR", np.hsplit(SHEETS, 2), strict=True)
    )
    surface = SurfaceImage(
        {side: InMemoryMesh(*images.flat_mesh(4)) for side in ("right", "left")},
        {"right": SHEETS[:, 16:].T, "left": SHEETS[:, :16].T},
    )
    mask = SurfaceImage(surface.mesh, {"left": np.arange(16) < 5, "right": np.arange(16) >= 14})
    for form, mesh in (((right, left), meshes), ([(nb.load(left), nb.load(right))], meshes), (surface, None)):
        assert np.array_equal(maps_of(lh.Estimates.from_betas(form, LABELS, RUNS, mesh=mesh)), SHEETS)
        masked = lh.Estimates.from_betas(form, LABELS, RUNS, mesh=mesh, mask=mask)
        assert np.array_equal(maps_of(masked), SHEETS[:, [0, 1, 2, 3, 4, 30, 31]])
    assert np.array_equal(open_image((left, right), "").series(BACKWARD), SHEETS[:, BACKWARD])
    assert np.array_equal(maps_of(lh.Estimates.from_betas(right, LABELS, RUNS, mesh=meshes[1])), SHEETS[:, 16:])
    with pytest.raises(DataError, match=r"as a pair: \(left, right\)"):
        lh.Estimates.from_betas([left, right], LABELS * 2, RUNS * 2, mesh=meshes)
    with pytest.raises(UsageError, match=r"hemi-L.func.gii needs a mesh"):
        lh.Estimates.from_betas((left, right), LABELS, RUNS)


def test_cifti_as_a_file_or_an_image(tmp_path, meshes):
    models = images.brain_models(
        {"L": np.arange(16) > 3, "R": np.arange(16) < 12}, {"thalamus_left": np.ones((2, 2, 2))}
    )
    path = images.write_dtseries(tmp_path / "a.dtseries.nii", SHEETS, models)
    for form in (path, nb.load(path)):
        estimates = lh.Estimates.from_betas(form, LABELS, RUNS, mesh=meshes)
        assert np.array_equal(maps_of(estimates), SHEETS)
        assert estimates.mask.header.get_axis(1) == models


@pytest.mark.parametrize("name", ["a.nii.gz", "a.img", "hemi-L.func.gii"])
def test_a_file_that_is_absent_or_no_image_is_named(tmp_path, name):
    with pytest.raises(MissingInputError, match=name):
        open_image(tmp_path / name, "")
    (tmp_path / name).write_text("words " * 200)
    with pytest.raises(DataError, match=name):
        open_image(tmp_path / name, "")
