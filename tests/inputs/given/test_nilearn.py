import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel, make_first_level_design_matrix
from nilearn.surface import InMemoryMesh, SurfaceImage

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, UsageError
from tests.support.first_levels import AFFINE, INSIDE, SHAPE, t_values
from tests.support.images import flat_mesh

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
EVENTS = pd.DataFrame({"onset": np.arange(9) * 12.0, "duration": 4.0, "trial_type": ["cat", "face1", "face2"] * 3})
MASK = nb.Nifti1Image(INSIDE.astype("u1"), AFFINE)


def series(*shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*shape, 61))
    return 100 + noise[..., 1:] + 0.4 * noise[..., :-1]


def run(seed=0):
    return nb.Nifti1Image(series(*SHAPE, seed=seed), AFFINE)


@pytest.mark.parametrize(
    "options", [{}, {"hrf_model": "spm + derivative", "noise_model": "ar2", "minimize_memory": False}]
)
def test_every_voxel_of_every_run_has_nilearns_t_value(options):
    age = pd.DataFrame({"pulse": series(seed=9)})
    model = FirstLevelModel(t_r=2.0, mask_img=MASK, **options).fit([run(), run(1)], [EVENTS] * 2, [age] * 2)
    assert lh.Estimates.from_nilearn(model).levels == ("cat", "face1", "face2")
    estimates = lh.Estimates.from_nilearn(model, levels={"face": "face?", "cat": "cat"})
    columns = model.design_matrices_[0].columns
    contrast = 0.5 * columns.isin(["face1", "face2"]) - (columns == "cat")
    for index, contrasts in enumerate([[contrast, 0 * contrast], [0 * contrast, contrast]]):
        with pytest.warns(UserWarning, match="null"):
            theirs = model.compute_contrast(contrasts, output_type="stat").get_fdata()[INSIDE]
        np.testing.assert_allclose(t_values(estimates, [1, -1], index), theirs, atol=1e-6)


@pytest.mark.parametrize("sides", [("left", "right"), ("right",)])
def test_a_surface_model_has_nilearns_t_values(sides):
    mesh = {side: InMemoryMesh(*flat_mesh(4)) for side in sides}
    image = SurfaceImage(mesh, {side: series(16, seed=len(side)) for side in sides})
    mask = SurfaceImage(mesh, {side: np.arange(16) > len(side) for side in sides})
    model = FirstLevelModel(t_r=2.0, mask_img=mask).fit(image, EVENTS)
    estimates, theirs = lh.Estimates.from_nilearn(model), model.compute_contrast("cat - face2", output_type="stat")
    expected = np.concatenate([theirs.data.parts[side].ravel()[mask.data.parts[side]] for side in sides])
    np.testing.assert_allclose(t_values(estimates, [1, 0, -1]), expected, atol=1e-5)
    assert list(estimates.mask.data.parts) == list(sides)


def test_a_smaller_mask_and_a_run_that_lacks_a_condition():
    model = FirstLevelModel(t_r=2.0, mask_img=MASK).fit([run(), run(1)], [EVENTS, EVENTS[EVENTS.trial_type != "cat"]])
    slab = np.indices(SHAPE)[2] == 1
    with pytest.warns(UserWarning, match="run-2 has no estimate of cat"):
        whole, part = (
            lh.Estimates.from_nilearn(model, mask=mask) for mask in (None, nb.Nifti1Image(slab * 1.0, AFFINE))
        )
    assert np.isnan(whole.effects).all(axis=1).tolist() == [[False] * 3, [True, False, False]]
    np.testing.assert_array_equal(part.effects, whole.effects[:, slab[INSIDE]])


def test_a_design_given_whole_is_guessed_at_aloud():
    motion = pd.DataFrame({"trans_x": series(seed=3)})
    design = make_first_level_design_matrix(2.0 * np.arange(60), EVENTS, add_regs=motion)
    model = FirstLevelModel(mask_img=MASK).fit(run(), design_matrices=design)
    with pytest.warns(UserWarning, match="taken as conditions: cat, face1, face2. "):
        lh.Estimates.from_nilearn(model)


def test_smoothing_earns_a_warning():
    model = FirstLevelModel(t_r=2.0, mask_img=MASK, smoothing_fwhm=5).fit(run(), EVENTS)
    with pytest.warns(UserWarning, match="FWHM 5 mm"):
        lh.Estimates.from_nilearn(model)


def test_models_that_cannot_be_used():
    with pytest.raises(UsageError, match="has not been fitted"):
        lh.Estimates.from_nilearn(FirstLevelModel())
    model = FirstLevelModel(t_r=2.0, mask_img=MASK, hrf_model="fir", fir_delays=[1, 2]).fit(run(), EVENTS)
    with pytest.raises(DataError, match="FIR delays"):
        lh.Estimates.from_nilearn(model)
    estimates = lh.Estimates.from_nilearn(model, levels={"cat": "cat_delay_*", "face": ["face1_delay_1"]})
    theirs = model.compute_contrast("0.5 * (cat_delay_1 + cat_delay_2)", output_type="stat").get_fdata()[INSIDE]
    np.testing.assert_allclose(t_values(estimates, [1, 0]), theirs, atol=1e-6)
