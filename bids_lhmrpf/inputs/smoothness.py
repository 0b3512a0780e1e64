"""Noticing data that were smoothed. The model pools neighbours itself, and takes their noise as nearly independent."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.estimates import Estimates

# The noise's FWHM, in nodes and in mm. Real unsmoothed runs have about 1.1 voxels on their own grid, and resampling to
# smaller voxels, or to vertices, adds nodes but few millimetres. Smoothing voxels of 3 mm by 6 gives a little over 2.
_SMOOTH, _SMOOTH_MM = 1.8, 5.5
_VERY_SMOOTH = 2.6  # voxels, whatever their size
_MAD_PER_SD = 0.6745
_FEWEST_EDGES, _MOST_EDGES = 200, 50_000
_HARM = (
    "The model expects unsmoothed data: smoothing spreads a difference into its neighbours, and makes noise look like "
    "patches. Estimate the first level again without it if you can."
)


def recorded_smoothing(source: str, fwhm: float) -> str:
    return f"The data of {source} were smoothed (FWHM {fwhm:.3g} mm). {_HARM}"


def _smooth_residuals(fwhm: float) -> str:
    return (
        f"The noise looks smoothed, or sampled far more finely than it was acquired (FWHM about {fwhm:.2g} mm). {_HARM}"
    )


def doubt_smoothness(estimates: Estimates, known_width: float = 0) -> Estimates:
    """With a warning added, if the noise of the estimates is smooth. Its FWHM in nodes may be known already."""
    context = estimates.context
    nodes, spacing = known_width or noise_width(estimates), context.space.spacing
    wide = nodes >= _SMOOTH and nodes * spacing >= _SMOOTH_MM
    if not wide and (nodes < _VERY_SMOOTH or context.space.kind != "volume"):
        return estimates
    return replace(
        estimates, context=replace(context, warnings=(*context.warnings, _smooth_residuals(nodes * spacing)))
    )


def noise_width(estimates: Estimates) -> float:
    """The FWHM, in nodes, of the Gaussian kernel that gives white noise these neighbours' correlation. 0 if unknown."""
    edges = estimates.context.space.graph(estimates.sites).edges
    if len(edges) < _FEWEST_EDGES or (noise := _noise(estimates)) is None:
        return 0.0
    scores, most = noise
    first, second = edges[:: 1 + len(edges) // _MOST_EDGES].T
    spread, steps = _robust_variance(scores), _robust_variance(scores[first] - scores[second])
    correlation = 1 - steps / (2 * min(spread, most)) if spread > 0 else 0
    return math.sqrt(-2 * math.log(2) / math.log(correlation)) if 0 < correlation < 1 else 0.0


def _robust_variance(values: NDArray) -> float:
    return float(np.median(np.abs(values - np.median(values))) / _MAD_PER_SD) ** 2


def _noise(estimates: Estimates) -> tuple[NDArray, float] | None:
    """A z map of a difference between two levels, and the most that its noise's variance can be.

    Between two runs the signal cancels. In one run it stays, but it can only make the map rougher than unit noise.
    """
    present = ~np.isnan(estimates.effects[:, 0])
    shared = present.T.astype(int) @ present
    a, b = np.unravel_index(np.argmax(np.triu(shared, 1)), shared.shape)
    runs = np.flatnonzero(present[:, a] & present[:, b])[:2]
    if a == b or not runs.size:
        return None
    effects, covariances = estimates.effects, estimates.covariances
    differences = [effects[run, :, a] - effects[run, :, b] for run in runs]
    variance = sum(
        covariances[run, :, a, a] + covariances[run, :, b, b] - 2 * covariances[run, :, a, b] for run in runs
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = np.nan_to_num((differences[0] - sum(differences[1:])) / np.sqrt(variance), posinf=0, neginf=0)
    return scores, math.inf if len(runs) == 2 else 1.0
