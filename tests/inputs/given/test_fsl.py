import nibabel as nb
import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from tests.support.first_levels import AFFINE, t_values, write_feat

TWO = {"face": [1, 0, 0], "house": [0, 1, 0]}
MOVED = AFFINE + np.eye(4, k=3) * 5


def test_correlations_come_from_the_design(tmp_path):
    fits = [
        write_feat(tmp_path / f"{run}.feat", {"house": [0, 2, 0], "all": [1, 1, 1], "face": [1, 0, 0]}, run)
        for run in (1, 2)
    ]
    estimates = lh.Estimates.from_fsl(sorted(tmp_path.iterdir()))
    assert (estimates.levels, estimates.warnings) == (("house", "face"), ())
    for run, fit in enumerate(fits):
        np.testing.assert_allclose(estimates.effects[run], fit.betas[[1, 0]].T)
        np.testing.assert_allclose(t_values(estimates, [-1, 1], run), fit.t([1, -1]))


def test_the_varcope_of_a_difference_gives_the_covariance_without_the_design(tmp_path):
    fit = write_feat(tmp_path, TWO | {"house > face": [-2, 2, 0]})
    (tmp_path / "design.mat").unlink()
    estimates = lh.Estimates.from_fsl(tmp_path)
    np.testing.assert_allclose(t_values(estimates, [1, -1]), fit.t([1, -1]))
    assert not estimates.warnings


def test_with_neither_the_levels_are_uncorrelated_and_that_is_said(tmp_path):
    fit = write_feat(tmp_path, TWO)
    (tmp_path / "design.mat").unlink()
    with pytest.warns(UserWarning, match="no design.mat.*uncorrelated"):
        estimates = lh.Estimates.from_fsl(tmp_path)
    np.testing.assert_allclose(t_values(estimates, [0, 1]), fit.t([0, 1]))
    assert not estimates.covariances[..., 0, 1].any()


def test_derivatives_are_no_levels_and_an_ev_can_be_named(tmp_path):
    setup = {"evs_orig": 2, "evs_real": 3, "evtitle1": '"F"', "deriv_yn1": 1, "evtitle2": '"H"'}
    fit = write_feat(
        tmp_path, {"face": [1, 0, 0, 0], "late": [0, 1, 0, 0], "house": [0, 0, 1, 0], "x": [0, 0, 0, 1]}, setup=setup
    )
    assert lh.Estimates.from_fsl(tmp_path).levels == ("face", "house")
    np.testing.assert_allclose(lh.Estimates.from_fsl(tmp_path, levels=["H", "F"]).effects[0], fit.betas[[2, 0]].T)
    with pytest.raises(DataError, match="'late' cannot be compared: it tests a derivative"):
        lh.Estimates.from_fsl(tmp_path, levels=["face", "late"])


def test_contrasts_that_are_not_conditions_are_refused(tmp_path):
    write_feat(tmp_path / "a.feat", TWO | {"face > house": [1, -1, 0]})
    with pytest.raises(DataError, match=r"a.feat, 'face > house' cannot be compared: it is not one condition"):
        lh.Estimates.from_fsl(tmp_path / "a.feat", levels=["face", "face > house"])
    write_feat(tmp_path / "b.feat", {"face > house": [1, -1], "less": [-1, 0]})
    with pytest.raises(DataError, match=r"b.feat has no usable contrast.*add a contrast for each condition"):
        lh.Estimates.from_fsl(tmp_path / "b.feat")


def test_an_empty_ev_is_lacking_in_its_run(tmp_path):
    write_feat(tmp_path / "1.feat", TWO)
    write_feat(tmp_path / "2.feat", TWO, 1, empty=[0])
    with pytest.warns(UserWarning, match="has no estimate of face"):
        effects = lh.Estimates.from_fsl(sorted(tmp_path.iterdir())).effects
    assert np.isnan(effects).all(axis=1).tolist() == [[False, False], [True, False]]


def test_runs_on_their_own_grids_need_registering(tmp_path):
    folders = [tmp_path / "1.feat", tmp_path / "2.feat"]
    write_feat(folders[0], TWO)
    write_feat(folders[1], TWO, affine=MOVED)
    with pytest.raises(DataError, match=r"2.feat/stats/varcope1.nii.gz has .* but .*1.feat.*featregapply"):
        lh.Estimates.from_fsl(folders)
    fits = [write_feat(folder, TWO, 5 + run, stats="reg_standard/stats") for run, folder in enumerate(folders)]
    np.testing.assert_allclose(t_values(lh.Estimates.from_fsl(folders), [1, -1], 1), fits[1].t([1, -1]))
    assert np.array_equal(lh.Estimates.from_fsl(folders[1] / "stats").mask.affine, MOVED)


def test_runs_that_share_a_grid_but_not_a_position_earn_a_warning(tmp_path):
    for run in (1, 2):
        write_feat(tmp_path / f"{run}.feat", TWO, run, setup={"mc": 1})
    with pytest.warns(UserWarning, match="FEAT does not align them"):
        lh.Estimates.from_fsl(sorted(tmp_path.iterdir()))
    for run, shift in ((1, 0), (2, 4)):
        (tmp_path / f"{run}.feat/reg").mkdir()
        np.savetxt(tmp_path / f"{run}.feat/reg/example_func2standard.mat", np.eye(4) + np.eye(4, k=3) * shift)
    with pytest.warns(UserWarning, match="up to 4.0 mm apart"):
        lh.Estimates.from_fsl(sorted(tmp_path.iterdir()))


@pytest.mark.parametrize(("setup", "message"), [({"smooth": 5.0}, "FWHM 5 mm"), ({"ortho2.1": 1}, "orthogonalised")])
def test_a_doubtful_set_up_earns_a_warning(tmp_path, setup, message):
    write_feat(tmp_path, TWO, setup=setup)
    with pytest.warns(UserWarning, match=message):
        lh.Estimates.from_fsl(tmp_path)


def test_smoothing_that_was_not_run_earns_none(tmp_path):
    write_feat(tmp_path, TWO, setup={"smooth": 5.0, "analysis": 2})
    assert not lh.Estimates.from_fsl(tmp_path).warnings


@pytest.mark.parametrize(
    ("name", "text", "error", "message"),
    [
        ("design.con", None, MissingInputError, "has no design.con"),
        ("stats/varcope2.nii.gz", None, MissingInputError, "no varcope2.nii.gz"),
        ("design.fsf", "set fmri(level) 2", DataError, "higher-level"),
        ("design.mat", "/NumPoints 40\n/Matrix\n1 2 3", DataError, "design.mat is truncated"),
        ("design.con", "/Matrix\n1 0\n1", DataError, "design.con is truncated"),
    ],
)
def test_a_broken_folder_is_named(tmp_path, name, text, error, message):
    write_feat(tmp_path, TWO)
    (tmp_path / name).unlink() if text is None else (tmp_path / name).write_text(text)
    with pytest.raises(error, match=message):
        lh.Estimates.from_fsl(tmp_path)


def test_a_run_cannot_count_twice(tmp_path):
    write_feat(tmp_path, TWO)
    with pytest.raises(UsageError, match="given twice"):
        lh.Estimates.from_fsl([tmp_path, tmp_path / "stats"])


@pytest.mark.parametrize("names", [("run", "run+"), ("run", "run++"), ("run+", "run++")])
def test_feats_second_attempt_is_another_run_only_with_other_data(tmp_path, names):
    folders = [tmp_path / f"{name}.feat" for name in names]
    fits = [write_feat(folder, TWO, seed) for seed, folder in enumerate(folders)]
    with pytest.raises(UsageError, match=r"\+.feat repeats the run of"):
        lh.Estimates.from_fsl(folders)
    for run, folder in enumerate(folders):
        with (folder / "design.fsf").open("a") as setup:
            setup.write(f'set feat_files(1) "/data/bold{run}"\n')
    np.testing.assert_allclose(lh.Estimates.from_fsl(folders).effects, [fit.betas[:2].T for fit in fits])


def test_basis_functions_are_not_taken_for_conditions(tmp_path):
    names = ["face (1)", "face (2)", "house (1)", "house (2)"]
    setup = {"evs_orig": 2, "evs_real": 4, "convolve1": 6, "convolve2": 6}
    fit = write_feat(tmp_path, dict(zip(names, np.eye(4), strict=True)), setup=setup)
    with pytest.raises(DataError, match=r"uses basis functions.*'face \(1\)'"):
        lh.Estimates.from_fsl(tmp_path)
    estimates = lh.Estimates.from_fsl(tmp_path, levels={"face": "face*", "house": "house (2)"})
    np.testing.assert_allclose(estimates.effects[0].T, [fit.betas[:2].mean(axis=0), fit.betas[3]])


def test_a_folder_stands_for_the_runs_in_it(tmp_path):
    fits = [write_feat(tmp_path / f"run{run}.feat", TWO, run) for run in (2, 10)]
    np.testing.assert_allclose(lh.Estimates.from_fsl(tmp_path).effects, [fit.betas[:2].T for fit in fits])


def test_a_real_folder_gives_feats_own_t_maps(shared_data):
    folder = shared_data("first-levels") / "fsl-two-conditions.feat"
    with pytest.warns(UserWarning, match="FWHM 6 mm"):
        estimates = lh.Estimates.from_fsl(folder)
    for number, contrast in enumerate(np.eye(2), 1):
        theirs = nb.load(folder / f"stats/tstat{number}.nii.gz").get_fdata()[estimates.mask.get_fdata() > 0]
        np.testing.assert_allclose(t_values(estimates, contrast), theirs, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_real_single_trials_are_merged_and_their_smoothness_is_seen(shared_data):
    folders = sorted((shared_data("first-levels") / "fsl-single-trials").iterdir())
    assert "levels={'actie': 'actie_*', " in " ".join(lh.Estimates.from_fsl(folders).warnings)
    estimates = lh.Estimates.from_fsl(folders, levels={"act": "actie_*", "place": "situation_*"})
    copes = [
        nb.load(folders[1] / f"stats/cope{n}.nii.gz").get_fdata()[estimates.mask.get_fdata() > 0] for n in (41, 42, 43)
    ]
    np.testing.assert_allclose(estimates.effects[1, :, 1], np.mean(copes, axis=0), atol=1e-9)
    assert "looks smoothed" in estimates.warnings[-1]
