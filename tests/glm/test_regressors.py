import numpy as np
import pytest
from nilearn.glm import first_level

from bids_lhmrpf.glm.regressors import cosine_drift, response


@pytest.mark.parametrize("shape", ["glover", "spm"])
def test_the_kernels_are_nilearns(shape):
    lags = np.linspace(0, 32, 32000)
    found = response(np.zeros(1), np.zeros(1), lags, f"{shape} + derivative + dispersion")
    for column, term in zip(found.T, ["hrf", "time_derivative", "dispersion_derivative"], strict=True):
        np.testing.assert_allclose(column, 1000 * getattr(first_level, f"{shape}_{term}")(1.0, 1000, 32.0), atol=1e-12)


@pytest.mark.parametrize(("volumes", "step"), [(64, 2.0), (301, 0.72), (40, 17.0)])
def test_the_cosines_are_nilearns(volumes, step):
    times = 0.3 + step * np.arange(volumes)
    expected = first_level.make_first_level_design_matrix(times, high_pass=1 / 128).to_numpy()[:, :-1]
    np.testing.assert_allclose(cosine_drift(times, 1 / 128), expected, atol=1e-12)


def test_heights_scale_each_trial():
    times, onsets, heights = np.arange(400.0), 2.5 * np.arange(150), np.random.default_rng(0).normal(size=150)
    expected = first_level.compute_regressor([onsets, np.ones(150), heights], "glover", times, oversampling=1000)[0]
    np.testing.assert_allclose(response(onsets, np.ones(150), times, "glover", heights), expected, atol=0.003)
