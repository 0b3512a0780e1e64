"""The columns of a design: responses to events, and slow drift."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

HRF_MODELS = tuple(
    shape + extra for shape in ("glover", "spm") for extra in ("", " + derivative", " + derivative + dispersion")
)
RESPONSE_SECONDS = 32.0
_SAMPLES_PER_SECOND = 1000
_EVENTS_AT_ONCE = 128
# The peak's dispersion, the undershoot's delay and dispersion, and its size against the peak, whose delay is 6 s.
_SHAPES = {"glover": (0.9, 12.0, 0.9, 0.48), "spm": (1.0, 16.0, 1.0, 0.167)}


def hrf_terms(hrf: str) -> list[str]:
    """``"spm+derivative"`` to ``["spm", "derivative"]``."""
    terms = [term.strip() for term in hrf.lower().split("+")]
    if " + ".join(terms) not in HRF_MODELS:
        raise ValueError(f"{hrf!r} is not a response model. Choose from: {', '.join(map(repr, HRF_MODELS))}.")
    return terms


def response(
    onsets: NDArray, durations: NDArray, frame_times: NDArray, hrf: str, heights: NDArray | None = None
) -> NDArray[np.float64]:
    """The summed response to events, (frames, terms of ``hrf``). A sustained stimulus levels off at its height, or 1.

    The kernels are integrated over each event, not convolved on a grid that follows the repetition time.
    So neither a brief event nor an impulse (duration 0, given the area of one second) depends on that time.
    """
    shape, *derivatives = hrf_terms(hrf)
    columns = np.zeros((len(frame_times), 1 + len(derivatives)))
    for column, term in zip(columns.T, ["hrf", *derivatives], strict=True):
        lags, impulse, step = _kernel(shape, term)
        for start in range(0, len(onsets), _EVENTS_AT_ONCE):
            since = frame_times - onsets[start : start + _EVENTS_AT_ONCE, None]
            lasting = durations[start : start + _EVENTS_AT_ONCE, None]
            boxes = np.interp(since, lags, step) - np.interp(since - lasting, lags, step)
            each = np.where(lasting > 0, boxes, np.interp(since, lags, impulse, right=0))
            column += each.sum(axis=0) if heights is None else heights[start : start + _EVENTS_AT_ONCE] @ each
    return columns


def cosine_drift(frame_times: NDArray, high_pass: float) -> NDArray[np.float64]:
    """The discrete cosines slower than ``high_pass`` (Hz), without the constant."""
    frames = len(frame_times)
    step = (frame_times[-1] - frame_times[0]) / max(frames - 1, 1)
    orders = np.arange(1, min(frames - 1, int(2 * frames * high_pass * step)) + 1)
    return np.sqrt(2 / frames) * np.cos(np.outer(np.pi / frames * (np.arange(frames) + 0.5), orders))


@cache
def _kernel(shape: str, term: str) -> tuple[NDArray, NDArray, NDArray]:
    """Lags in seconds, the response to an impulse, and the response to a step.

    The values are nilearn's, and are tested against them. Importing its GLM would add a second to every command.
    """
    lags = np.linspace(0, RESPONSE_SECONDS, round(RESPONSE_SECONDS * _SAMPLES_PER_SECOND))
    width, delay, undershoot_width, ratio = _SHAPES[shape]
    weights = _two_gammas(lags, width, delay, undershoot_width, ratio)
    if term == "derivative":
        weights = 10 * (weights - _two_gammas(lags - 0.1, width, delay, undershoot_width, ratio))
    elif term == "dispersion":
        weights = 100 * (_two_gammas(lags, width, delay, 1, ratio) - _two_gammas(lags, width + 0.01, delay, 1, ratio))
    return lags, weights * _SAMPLES_PER_SECOND, np.cumsum(weights)


def _two_gammas(lags: NDArray, width: float, delay: float, undershoot_width: float, ratio: float) -> NDArray:
    def density(mean: float, scale: float) -> NDArray:
        x = np.maximum(lags - 1 / _SAMPLES_PER_SECOND, 0) / scale
        return np.exp(xlogy(mean / scale - 1, x) - x - gammaln(mean / scale)) / scale

    weights = density(6, width) - ratio * density(delay, undershoot_width)
    return weights / weights.sum()
