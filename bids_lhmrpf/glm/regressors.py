"""The columns of a design: responses to events, and slow drift."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

HRF_MODELS = tuple(
    shape + extra for shape in ("glover", "spm") for extra in ("", " + derivative", " + derivative + dispersion")
)
RESPONSE_SECONDS = 32.0
_SAMPLES_PER_SECOND = 1000
_EVENTS_AT_ONCE = 128


def hrf_terms(hrf: str) -> list[str]:
    """``"spm+derivative"`` to ``["spm", "derivative"]``."""
    terms = [term.strip() for term in hrf.lower().split("+")]
    if " + ".join(terms) not in HRF_MODELS:
        raise ValueError(f"{hrf!r} is not a response model. Choose from: {', '.join(map(repr, HRF_MODELS))}.")
    return terms


def response(onsets: NDArray, durations: NDArray, frame_times: NDArray, hrf: str) -> NDArray[np.float64]:
    """The summed response to events, (frames, terms of ``hrf``). A sustained stimulus levels off at 1.

    nilearn's kernels are integrated over each event, not convolved on a grid that follows the repetition time.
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
            column += np.where(lasting > 0, boxes, np.interp(since, lags, impulse, right=0)).sum(axis=0)
    return columns


def cosine_drift(frame_times: NDArray, high_pass: float) -> NDArray[np.float64]:
    """The discrete cosines slower than ``high_pass`` (Hz), without the constant."""
    from nilearn.signal import create_cosine_drift

    return create_cosine_drift(high_pass, frame_times)[:, :-1]


@cache
def _kernel(shape: str, term: str) -> tuple[NDArray, NDArray, NDArray]:
    """Lags in seconds, the response to an impulse, and the response to a step."""
    from nilearn.glm import first_level

    name = {"hrf": "hrf", "derivative": "time_derivative", "dispersion": "dispersion_derivative"}[term]
    weights = getattr(first_level, f"{shape}_{name}")(1.0, _SAMPLES_PER_SECOND, RESPONSE_SECONDS)
    return np.linspace(0, RESPONSE_SECONDS, len(weights)), weights * _SAMPLES_PER_SECOND, np.cumsum(weights)
