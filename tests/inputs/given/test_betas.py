import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import bids_lhmrpf as lh
from bids_lhmrpf.errors import DataError, UsageError

SHAPE = (14, 14, 10)
AFFINE = np.diag([3.0, 3, 3, 1])


def image(values):
    return nb.Nifti1Image(values, AFFINE)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=(*SHAPE, count))


def test_trials_are_averaged_with_their_variances():
    betas, variances = noise(5), 1 + noise(5, 1) ** 2
    with pytest.warns(UserWarning) as caught:
        estimates = lh.Estimates.from_betas(image(betas), [10, 2.0, 10, "2", 10], [1, 1, 1, 2, 3], image(variances))
    assert estimates.levels == ("2", "10")
    assert "uncorrelated" in str(caught[0].message)
    np.testing.assert_allclose(estimates.effects[0, :, 1], betas[..., [0, 2]].mean(axis=-1).ravel())
    np.testing.assert_allclose(estimates.covariances[0, :, 1, 1], variances[..., [0, 2]].sum(axis=-1).ravel() / 4)
    assert np.isnan(estimates.effects[1:]).all(axis=1).tolist() == [[False, True], [True, False]]


@pytest.mark.filterwarnings("ignore:run-. has no estimate")
@pytest.mark.parametrize(
    ("labels", "runs"),
    [("abab", "1122"), ("abc" * 4, "111222333444"), ("aaabbbbb", "11111111"), ("aababb" * 2, "111111222222"),
     ("ababab", "123456"), ("aabb" * 3, "112233445566")],
    ids=["two halves", "runs", "one run of trials", "trials in runs", "a run each", "trials that share no run"],
)  # fmt: skip
def test_the_scatter_gives_the_true_errors_of_differences_and_of_the_shared_response(labels, runs):
    """The noise has a variance of 4 in one half and 1 in the other, and each run shifts all its betas alike."""
    numbers = np.array(list(runs), int)
    shifts = 1.5 * noise(7, 1)[..., numbers] * (numbers.max() > 1)
    scale = np.where(np.arange(SHAPE[0]) < 7, 2, 1)[:, None, None, None]
    estimates = lh.Estimates.from_betas(image(5 + scale * (noise(len(labels)) + shifts)), list(labels), numbers)
    present = ~np.isnan(estimates.effects[:, 0])
    precision, information = 0, 0
    for has, effects, covariances in zip(present, estimates.effects, estimates.covariances, strict=True):
        inverse = np.zeros_like(covariances)
        inverse[np.ix_(range(len(inverse)), has, has)] = np.linalg.inv(covariances[:, has][:, :, has])
        precision, information = precision + inverse, information + inverse @ np.nan_to_num(effects - 5)[..., None]
    covariance = np.linalg.inv(precision)
    for contrast in np.pad([[1, -1], [1, 1]], [(0, 0), (0, present.shape[1] - 2)]):
        z = ((covariance @ information)[..., 0] @ contrast / np.sqrt(covariance @ contrast @ contrast)).reshape(SHAPE)
        assert [z[:5].std(), z[9:].std()] == pytest.approx([1, 1], abs=0.15)


def test_a_pair_whose_noise_is_shared_gets_its_own_error():
    betas = noise(12).reshape(*SHAPE, 4, 3)
    betas[..., 1] = betas[..., 0] + 0.5 * betas[..., 1]
    covariances = lh.Estimates.from_betas(
        image(betas.reshape(*SHAPE, 12)), list("abc" * 4), np.arange(12) // 3
    ).covariances
    variances = [np.mean(covariances @ contrast @ contrast) for contrast in ([1, -1, 0], [1, 0, -1], [0, 1, -1])]
    assert variances == pytest.approx([0.25, 2, 2.25], abs=0.1)  # drawn a little toward each other


def test_with_two_runs_a_voxels_variance_does_not_follow_its_own_residual():
    """If it did, the calibration would see residuals with no tails, and allow too many calls."""
    estimates = lh.Estimates.from_betas(image(noise(4)), list("abab"), [1, 1, 2, 2])
    z = np.subtract(*estimates.effects @ [1, -1]) / np.sqrt(estimates.covariances.sum(axis=0) @ [1, -1] @ [1, -1])
    assert np.mean(np.abs(z) > 1.96) == pytest.approx(0.05, abs=0.012)


def test_centred_values_are_fine_but_have_no_baseline():
    betas = noise(12).reshape(*SHAPE, 4, 3)
    plain, centred = (
        lh.Estimates.from_betas(
            image(values.reshape(*SHAPE, 12)), list("abc" * 4), np.arange(12) // 3, levels=["a", "b"]
        )
        for values in (betas, betas - betas.mean(axis=-1, keepdims=True))
    )
    np.testing.assert_allclose(*(one.covariances @ [1, -1] @ [1, -1] for one in (plain, centred)))
    assert [one._estimates.context.origin.baseline for one in (plain, centred)] == [True, False]


def test_voxels_that_one_run_lacks_are_dropped_and_the_run_is_named():
    betas = noise(6)
    betas[:7, ..., 4:] = 0
    betas[13, 0, 0, 3] = np.nan
    with pytest.warns(UserWarning, match="981 voxel.*run-3 alone lacks 980"):
        estimates = lh.Estimates.from_betas(image(betas), list("ababab"), [1, 1, 2, 2, 3, 3])
    assert np.array_equal(estimates.effects[2], betas[estimates.mask.get_fdata() > 0][:, 4:])


@pytest.mark.parametrize(("runs", "fwhm"), [([1, 1, 2, 2], 6), ([1, 1, 1, 1] * 4, 8)])
def test_smoothing_shows_in_the_noise_but_a_smooth_signal_does_not(runs, fwhm):
    labels, sigma = list("ab" * (len(runs) // 2)), [fwhm / 3 / 2.355] * 3 + [0]
    with pytest.warns(UserWarning, match="looks smoothed"):
        lh.Estimates.from_betas(image(ndimage.gaussian_filter(noise(len(runs)), sigma, mode="wrap")), labels, runs)
    signal = np.tile(30 * ndimage.gaussian_filter(noise(2, 1), [3, 3, 3, 0]), len(runs) // 2)
    assert not lh.Estimates.from_betas(image(signal + noise(len(runs))), labels, runs).warnings


def test_one_image_for_each_run_may_hold_all_its_conditions():
    estimates = lh.Estimates.from_betas((image(noise(2, seed)) for seed in (0, 1)), list("baab"), ["x", "y"])
    assert np.array_equal(estimates.effects, [noise(2, 0).reshape(-1, 2)[:, ::-1], noise(2, 1).reshape(-1, 2)])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"labels": list("aba")}, DataError, "images has 4 maps, but labels has 3"),
        ({"runs": [1, 1, 2, np.nan]}, DataError, r"runs\[3\] has no value"),
        ({"labels": "abab"}, UsageError, "labels must be a list"),
        ({"labels": list("abcd")}, DataError, "no scatter.*Give the variances"),
        ({"levels": ["a", "z"]}, DataError, "has the condition 'z'"),
        ({"levels": "a"}, UsageError, "levels must be like"),
        ({"levels": {"x": ["a", "b"], "y": "b"}}, UsageError, "use b more than once"),
        ({"variances": image(noise(4))}, DataError, "variances is negative"),
        ({"variances": image(noise(3))}, DataError, "variances has 3"),
        ({"images": noise(4)}, UsageError, "ndarray, which is not an image"),
        ({"images": [image(noise(2))] * 2}, DataError, r"images\[1\] .* same estimates as images\[0\]"),
        ({"images": []}, UsageError, "images is empty"),
        ({"images": image(0 * noise(4))}, DataError, "only 0 or NaN"),
        ({"images": [image(noise(2)), nb.Nifti1Image(noise(2), np.eye(4))]}, DataError, r"images\[1\] has .* one grid"),
        ({"mask": image(np.zeros(SHAPE))}, DataError, "marks no voxel"),
        ({"mask": image(noise(2))}, DataError, "mask holds 2 maps"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        lh.Estimates.from_betas(**{"images": image(noise(4)), "labels": list("abab"), "runs": [1, 1, 2, 2]} | changes)
