import numpy as np
import pytest
from scipy import integrate, ndimage, special, stats

import bids_lhmrpf as lh


def blobby_map(gain, shape=(12, 11, 10)):
    noise = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal(shape), 1.0)
    distance = np.linalg.norm(np.indices(shape) - 5, axis=0)
    return noise / noise.std() + gain * np.exp(-(distance**2) / 8), distance < 6


def plain_ptfce(z, mask):
    """The published formulas, one threshold and one cluster at a time."""
    z = np.where(mask, z, 0)
    corner = np.zeros_like(mask)
    corner[1:, 1:, 1:] = mask[1:, 1:, 1:] & mask[:-1, 1:, 1:] & mask[1:, :-1, 1:] & mask[1:, 1:, :-1]
    pairs = [(z[corner], np.roll(z, 1, axis)[corner]) for axis in range(3)]
    widths = [-1 / (4 * np.log(abs(a @ b / ((a @ a + b @ b) / 2)))) for a, b in pairs]
    rd = mask.sum() / np.sqrt(8 * np.prod(widths))

    def density(x, size):
        expected = mask.sum() * special.ndtr(-x) * (2 * np.pi) ** 2 / (rd * (x * x - 1) * np.exp(-x * x / 2))
        rate = (expected / special.gamma(2.5)) ** (-2 / 3)
        return np.exp(-x * x / 2) * rate * np.exp(-rate * size ** (2 / 3))

    def tail(height, size):
        return integrate.quad(density, height, 15, (size,), epsabs=0, epsrel=1e-9)[0]

    step, total = -stats.norm.logsf(z.max()) / 99, np.zeros(z.shape)
    for height in stats.norm.isf(np.exp(-step * np.arange(1, 100))):
        clusters, count = ndimage.label(z > height)
        for cluster in (clusters == label for label in range(1, count + 1)):
            p = tail(height, cluster.sum()) / tail(1.3, cluster.sum()) if height > 1.3 else stats.norm.sf(height)
            total[cluster] -= np.log(p)
    return np.where(mask, (np.sqrt(step * (8 * total + step)) - step) / 2, 0)


@pytest.mark.parametrize("name", ["main", "null", "rough", "strong"])
def test_matches_the_r_package(shared_data, name):
    reference = np.load(shared_data("ptfce") / f"{name}.npz")
    z = reference["z"]
    error = np.abs(lh.baselines.ptfce(z, reference["mask"]) - reference["logp"])
    assert error[z < z.max()].max() < 1e-5


def test_matches_the_formulas_worked_one_cluster_at_a_time():
    z, mask = blobby_map(4)
    np.testing.assert_allclose(lh.baselines.ptfce(z, mask)[z < z.max()], plain_ptfce(z, mask)[z < z.max()], atol=1e-6)


def test_an_all_zero_map_has_p_of_one_half():
    np.testing.assert_allclose(lh.baselines.ptfce(np.zeros((4, 4, 4)), np.ones((4, 4, 4))), np.log(2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", [60, 1e4, 1e200])
def test_huge_z_stays_finite_and_significant(gain):
    z, mask = blobby_map(gain)
    logp = lh.baselines.ptfce(z, mask)
    assert np.isfinite(logp).all()
    assert logp[5, 5, 5] == logp.max() > 100


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [-3.0, 3.0])
def test_a_constant_map_gives_one_finite_value(value):
    logp = lh.baselines.ptfce(np.full((4, 4, 4), value), np.ones((4, 4, 4), bool))
    assert np.isfinite(logp).all()
    assert np.ptp(logp) == 0
    assert (logp[0, 0, 0] > 3) == (value > 0)


def test_values_outside_the_mask_are_ignored():
    z, mask = blobby_map(4)
    assert np.array_equal(lh.baselines.ptfce(np.where(mask, z, np.nan), mask), lh.baselines.ptfce(z, mask))


@pytest.mark.parametrize(
    ("z", "mask", "message"),
    [
        (np.ones((5, 5, 1)), np.ones((5, 5, 1)), "single slice"),
        (np.ones((5, 5, 5)), np.indices((5, 5, 5))[1] == 2, "single slice"),
        (np.ones(20), np.ones(20), "surface"),
        (np.ones((5, 5, 5)), np.ones((5, 5, 4)), "must be the same"),
        (np.ones((5, 5, 5)), np.zeros((5, 5, 5)), "no true voxel"),
        (np.full((5, 5, 5), np.nan), np.ones((5, 5, 5)), r"voxel \(0, 0, 0\)"),
    ],
)
def test_bad_input_is_refused_by_name(z, mask, message):
    with pytest.raises(ValueError, match=message):
        lh.baselines.ptfce(z, mask)
