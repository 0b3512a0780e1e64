"""The lag-1 autocorrelation of residuals, and the removal of its bias.

A fit takes part of the noise with it, so the residuals are less correlated than the noise. With R the residual-forming
matrix and K(rho) the AR(1) correlation, the expected value is about superdiagonal_sum(R K R) / trace(R K R).
Throughout, ``frames`` numbers the fitted volumes, and only volumes that follow each other directly are neighbours.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

MAX_RHO = 0.99
_GRID = np.linspace(-MAX_RHO, MAX_RHO, 397)


def neighbour_sum(values: NDArray, frames: NDArray) -> NDArray:
    """For each row, the sum of the rows just before and just after it in time."""
    total = np.zeros_like(values)
    total[1:] = values[:-1]
    total[:-1] += values[1:]
    gaps = np.flatnonzero(np.diff(frames) > 1)
    total[gaps] -= values[gaps + 1]
    total[gaps + 1] -= values[gaps]
    return total


def expected_autocorrelation(basis: NDArray, frames: NDArray, rho: NDArray) -> NDArray[np.float64]:
    """What residuals show for each true ``rho``, after a fit of the orthonormal ``basis`` (frames, rank).

    K depends on the lag alone, so both sums are polynomials in rho, and no frames x frames matrix is formed.
    """
    shifted = neighbour_sum(basis, frames)
    trace = -_sums_by_lag(basis, basis, frames)
    trace[0] += len(frames)
    superdiagonal = -_sums_by_lag(basis, shifted - basis @ (basis.T @ shifted) / 2, frames)
    superdiagonal[1] += np.count_nonzero(np.diff(frames) == 1)
    return np.polyval(superdiagonal[::-1], rho) / np.polyval(trace[::-1], rho)


def bias_table(basis: NDArray, frames: NDArray) -> tuple[NDArray, NDArray]:
    """Rising observed values and the true rho behind each, for ``np.interp``."""
    expected = expected_autocorrelation(basis, frames, _GRID)
    # With few degrees of freedom the curve can turn back near its ends. Keep the rising stretch around zero.
    turns = np.flatnonzero(np.diff(expected) < 1e-9)
    middle = len(_GRID) // 2
    stretch = slice(turns[turns < middle].max(initial=-1) + 1, turns[turns >= middle].min(initial=len(_GRID)) + 1)
    return expected[stretch], _GRID[stretch]


def _sums_by_lag(left: NDArray, right: NDArray, frames: NDArray) -> NDArray[np.float64]:
    """The entries of ``left @ right.T``, summed by the distance in time between their row and their column."""
    span = frames[-1] - frames[0] + 1
    spectra = []
    for values in (left, right):
        padded = np.zeros((2 * span, values.shape[1]))
        padded[frames - frames[0]] = values
        spectra.append(fft.rfft(padded, axis=0))
    sums = 2 * fft.irfft((spectra[0] * spectra[1].conj()).real.sum(axis=1))[:span]
    sums[0] /= 2
    return sums
