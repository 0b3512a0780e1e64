import shutil

import nibabel as nb
import numpy as np
import pytest
from scipy.io import loadmat

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, MissingInputError
from tests.support.first_levels import INSIDE, t_values, write_map, write_mat, write_spm

PLAIN = ["face*bf(1)", "house*bf(1)"]
RICH = ["face*bf(1)", "face*bf(2)", "facextime^1*bf(1)", "facextime^1*bf(2)", "box*bf(1)", "box*bf(2)", "R1"]


@pytest.mark.parametrize(("hdf5", "ending"), [(False, ".nii"), (True, ".nii.gz"), (False, ".img")])
def test_each_session_gives_the_t_values_of_its_first_basis_functions(tmp_path, hdf5, ending):
    fit = write_spm(tmp_path, [RICH, RICH[4:6] + RICH[:2]], hdf5, ending)
    estimates = lh.Estimates.from_spm(tmp_path / "SPM.mat")
    assert (estimates.levels, estimates.warnings) == (("face", "box"), ())
    assert np.array_equal(estimates.mask.get_fdata(), INSIDE)
    np.testing.assert_allclose(t_values(estimates, [1, -1], 0), fit.t([1, 0, 0, 0, -1]))
    np.testing.assert_allclose(t_values(estimates, [1, -1], 1), fit.t([0] * 7 + [-1, 0, 1]))


def test_merged_conditions_are_averaged_and_a_regressor_can_be_named(tmp_path):
    fit = write_spm(tmp_path, [["face1*bf(1)", "face2*bf(1)", "house*bf(1)", "R1"]])
    estimates = lh.Estimates.from_spm(tmp_path, levels={"own": "R1", "face": "face*"})
    np.testing.assert_allclose(estimates.effects[0, :, 1], fit.betas[:2].mean(axis=0))
    np.testing.assert_allclose(t_values(estimates, [-1, 1]), fit.t([0.5, 0.5, 0, -1]))


def test_a_condition_with_no_events_is_lacking_in_that_session(tmp_path):
    write_spm(tmp_path, [PLAIN, PLAIN], empty=[3])
    with pytest.warns(UserWarning, match="run-2 has no estimate of house"):
        effects = lh.Estimates.from_spm(tmp_path).effects
    assert np.isnan(effects).all(axis=1).tolist() == [[False, False], [False, True]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"xY": {"VY": {"descrip": "Warped - conv(6,6,6) - conv(8,8,8)"}}}, r"were smoothed \(FWHM 10 mm"),
        ({"xVol": {"FWHM": [3.0, 3, 3]}}, r"looks smoothed.*about 6.9 mm"),
    ],
)
def test_smoothing_is_noticed(tmp_path, fields, message):
    write_spm(tmp_path, [PLAIN], **fields)
    with pytest.warns(UserWarning, match=message):
        lh.Estimates.from_spm(tmp_path)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["face", "cat"], "No run of .*SPM.mat has the condition 'cat'. Its conditions are: 'face', 'box'"),
        (["face", "facextime^1"], "SPM.mat, 'facextime.1' cannot be compared: it is a modulator"),
        ({"a": "face", "b": "f*"}, "has the condition 'b'"),
        (["face"], "From 2 to 16 levels"),
    ],
)
def test_levels_that_cannot_be_had_are_refused(tmp_path, levels, message):
    write_spm(tmp_path, [RICH])
    with pytest.raises(DataError, match=message):
        lh.Estimates.from_spm(tmp_path, levels=levels)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"other": 1}, "holds no SPM design"),
        ({"xX": {"name": np.array(["Sn(1) a*bf(1)"], object)}}, "has not been estimated"),
        ({"xX": {"name": np.array(["mean"], object), "Bcov": 1.0}}, "not a first-level"),
        ({"xX": {"name": np.array(["a", "b"], object), "Bcov": 1.0}}, "does not fit the 2 columns"),
        (
            {"xX": {"name": np.array(["a"], object), "Bcov": 1.0}, "xBF": {"name": "Finite Impulse Response"}},
            "basis set",
        ),
        (
            {"xX": {"name": np.array([f"Sn(1) {name}" for name in PLAIN], object), "Bcov": np.ones((2, 2))}},
            "session 1 of .* face, house are combinations of each other",
        ),
    ],
)
def test_a_model_that_cannot_be_used_is_named(tmp_path, model, message):
    write_spm(tmp_path, [PLAIN])
    write_mat(tmp_path / "SPM.mat", {"SPM": model})
    with pytest.raises(DataError, match=message) as caught:
        lh.Estimates.from_spm(tmp_path)
    assert "SPM.mat" in str(caught.value)


@pytest.mark.parametrize("name", ["ResMS.nii", "beta_0002.nii", "SPM.mat"])
def test_a_missing_file_is_named(tmp_path, name):
    write_spm(tmp_path, [PLAIN])
    (tmp_path / name).unlink()
    with pytest.raises(MissingInputError, match=name):
        lh.Estimates.from_spm(tmp_path)


def test_a_beta_of_another_estimation_is_refused(tmp_path):
    write_spm(tmp_path, [PLAIN])
    write_map(tmp_path / "beta_0002.nii", 1, affine=np.eye(4))
    with pytest.raises(DataError, match=r"beta_0002.nii has .* one estimation"):
        lh.Estimates.from_spm(tmp_path)


def test_a_real_folder_gives_spms_own_t_map(shared_data, tmp_path):
    """Its ResMS was not published, so that is worked back from the contrast and the t map."""
    folder = shutil.copytree(
        shared_data("first-levels") / "spm-two-conditions", tmp_path / "a", copy_function=shutil.copyfile
    )
    folder.chmod(0o755)
    model, t = loadmat(folder / "SPM.mat", simplify_cells=True)["SPM"], nb.load(folder / "spmT_0001.nii")
    weights = np.atleast_1d(model["xCon"])[0]["c"].astype(float)
    with np.errstate(all="ignore"):
        variance = np.square(nb.load(folder / "con_0001.nii").get_fdata() / t.get_fdata())
    nb.save(nb.Nifti1Image(variance / (weights @ model["xX"]["Bcov"] @ weights), t.affine), folder / "ResMS.nii")
    with pytest.warns(UserWarning, match="FWHM 6 mm"):
        estimates = lh.Estimates.from_spm(folder)
    assert estimates.levels == ("to", "task001 co")
    np.testing.assert_allclose(
        t_values(estimates, weights[:2]), t.get_fdata()[estimates.mask.get_fdata() > 0], atol=1e-4
    )


def test_a_real_v73_model_whose_conditions_are_named_by_run(shared_data, tmp_path):
    shutil.copyfile(shared_data("first-levels") / "spm-hdf5/SPM.mat", tmp_path / "SPM.mat")
    write_map(tmp_path / "ResMS.nii", 2)
    for number in range(1, 73):
        write_map(tmp_path / f"beta_{number:04d}.nii", number)
    with pytest.raises(DataError, match=r"gives 72.*levels=\{'Seq1': 'Seq1/\*', 'Seq2'"):
        lh.Estimates.from_spm(tmp_path)
    estimates = lh.Estimates.from_spm(tmp_path, levels={"first": "Seq1/*", "last": "Seq8/*"})
    assert estimates.effects[:, 0].tolist() == [[8 * run + 1, 8 * run + 8] for run in range(9)]
