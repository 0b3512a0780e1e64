import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor

from bids_lhmrpf.glm.design import DesignError, build_design
from bids_lhmrpf.glm.regressors import HRF_MODELS, response

TIMES = 2.0 * np.arange(100)
ALL = np.ones(100, bool)


def trials(*onsets, duration=4.0):
    return np.array(onsets, float), np.full(len(onsets), duration)


A, B = trials(10, 71.3, 130), trials(40, 100.9, 160)


@pytest.mark.parametrize("hrf", HRF_MODELS)
def test_columns_match_nilearn(hrf):
    onsets, durations = np.array([-7.0, 10.3, 12.0, 90.77, 190.0]), np.array([5.0, 0.772, 20.0, 3.0, 30.0])
    expected, _ = compute_regressor((onsets, durations, np.ones(5)), hrf, TIMES, oversampling=400)
    found = build_design({"a": (onsets, durations)}, {}, {}, {}, TIMES, ALL, hrf).matrix[:, :-1]
    np.testing.assert_allclose(found[:, :2], expected[:, :2], atol=0.005)
    residual = expected - found @ np.linalg.lstsq(found, expected)[0]  # nilearn also makes the derivatives orthogonal
    assert np.abs(residual).max() < 0.005


def test_an_impulse_does_not_depend_on_the_repetition_time():
    slow, fast = (response(*trials(10, duration=0), np.arange(0, 60, tr), "glover") for tr in (3.0, 0.5))
    np.testing.assert_allclose(slow, fast[::6])
    one_second = response(*trials(9.5, duration=1), np.arange(0, 60, 0.5), "glover")
    np.testing.assert_allclose(fast, one_second, atol=0.02 * one_second.max())


def test_a_block_that_began_long_before_the_scan_is_at_its_plateau():
    np.testing.assert_allclose(response(*trials(-100, duration=150), TIMES[:20], "glover"), 1)


def test_many_events_add_up():
    onsets = np.linspace(0, 180, 300)
    expected = sum(response(*trials(onset), TIMES, "spm") for onset in onsets)
    np.testing.assert_allclose(response(*trials(*onsets), TIMES, "spm"), expected)


def test_collinearity_is_the_variance_inflation_factor():
    confound = response(*A, TIMES, "glover")[:, 0] + np.random.default_rng(0).normal(0, 0.1, 100)
    design = build_design({"a": A, "b": B}, {}, {"x": confound}, {}, TIMES, ALL)
    expected = np.diag(np.linalg.inv(np.corrcoef(design.matrix[:, :3].T)))[:2]
    np.testing.assert_allclose(design.collinearity, expected)


def test_degrees_of_freedom_go_by_rank():
    x = np.random.default_rng(0).normal(size=100)
    confounds = {"x": x, "twice": 2 * x, "flat": np.full(100, 3.0), "zero": np.zeros(100)}
    assert build_design({"a": A, "b": B}, {}, confounds, {}, TIMES, np.arange(100) > 3).degrees_of_freedom == 96 - 4


def test_a_level_that_cannot_be_estimated_is_named_with_the_columns():
    both = tuple(np.r_[first, second] for first, second in zip(A, trials(55), strict=True))
    with pytest.raises(DesignError, match=r"^level 'a' cannot be estimated: it is a combination of cue, late\. "):
        build_design({"a": A, "b": B}, {"cue": both, "late": trials(55)}, {"x": np.sin(TIMES)}, {}, TIMES, ALL)


def test_two_levels_with_the_same_trials_are_both_named():
    with pytest.raises(DesignError, match=r"'a' cannot .* of twin; level 'twin' cannot .* of a\."):
        build_design({"a": A, "b": B, "twin": A}, {}, {}, {}, TIMES, ALL)


@pytest.mark.parametrize("absent", [trials(), trials(250), trials(197.5), trials(-80)])
def test_a_level_with_no_response_in_the_run_has_no_column(absent):
    design = build_design({"a": A, "gone": absent, "b": B}, {}, {}, {}, TIMES, ALL)
    assert design.present.tolist() == [True, False, True]
    assert design.columns[:2] == ("a", "b")
    assert design.kinds.count("level") == 2


@pytest.mark.parametrize("volumes", [0, 1, 7])
def test_too_few_volumes(volumes):
    with pytest.raises(DesignError, match=f"{volumes} volumes are left"):
        build_design({"a": trials(0), "b": trials(4)}, {}, {}, {}, TIMES, np.arange(100) < volumes)


def test_a_run_with_every_volume_censored_is_refused():
    with pytest.raises(DesignError, match="0 volumes are left"):
        build_design({"a": A, "b": B}, {}, {}, {}, TIMES, ~ALL)
