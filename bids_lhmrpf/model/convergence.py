"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), for traces (chains, draws)."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

_LEAST_DRAWS = 4


def rhat(trace: NDArray) -> float:
    """Rank-normalised split R-hat, the larger of the bulk's and the tails'. NaN for a short or constant trace."""
    if trace.shape[1] < _LEAST_DRAWS or np.ptp(trace) == 0:
        return np.nan
    halves = _split(trace)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded))))


def effective_size(trace: NDArray) -> float:
    """The bulk effective sample size. NaN for too few draws."""
    if trace.shape[1] < _LEAST_DRAWS:
        return np.nan
    scores = _normal_scores(_split(trace))
    if np.ptp(scores) == 0:
        return float(scores.size)
    draws = scores.shape[1]
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * draws)) ** 2
    autocovariance = np.fft.irfft(spectrum)[:, :draws].mean(axis=0) / draws
    within = autocovariance[0] * draws / (draws - 1)
    correlation = 1 - (within - autocovariance) / (autocovariance[0] + scores.mean(axis=1).var(ddof=1))
    correlation[0] = 1

    # Geyer's rule: add up pairs of lags while they are positive, and never let them rise.
    pairs = correlation[: max(1, (draws - 1) // 2) * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    remainder = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + remainder
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _split(trace: NDArray) -> NDArray:
    half = trace.shape[1] // 2
    return np.concatenate([trace[:, :half], trace[:, -half:]])


def _normal_scores(values: NDArray) -> NDArray:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _plain_rhat(trace: NDArray) -> float:
    draws = trace.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(trace.mean(axis=1).var(ddof=1) / trace.var(axis=1, ddof=1).mean() + (draws - 1) / draws))
