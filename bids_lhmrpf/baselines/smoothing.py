"""z tests after spatial smoothing.

Smoothing shrinks the noise by a factor that depends on how smooth the noise already was, and on the place: a node at
a region's edge has fewer neighbours to average. The first is measured on the data and the second on white noise.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bids_lhmrpf.baselines.contrasts import Contrast

Smoother = Callable[[NDArray], NDArray]  # (nodes, columns) to the same shape; keeps a constant constant

_PROBE_BATCHES, _PROBE_COLUMNS = 8, 16
_BANDS = 4  # of nodes, from the region's inside to its edge
_MEDIAN_SQUARE = 2 * special.gammaincinv(0.5, 0.5)  # of a standard normal value


def smoothed_z(contrasts: Iterable[Contrast], smooth: Smoother, levels: int) -> NDArray:
    """Stouffer's z of the smoothed differences, (nodes, pairs), rescaled to a variance of 1 under the null."""
    columns, scatter = [], []
    for contrast in contrasts:
        smoothed = Contrast(_smooth_runs(contrast.difference, smooth), _smooth_runs(contrast.error, smooth))
        columns.append(smoothed.stouffer())
        scatter.append(np.array(smoothed.scatter(), np.float32))
    z, (squares, freedom) = np.column_stack(columns), np.sum(scatter, axis=0, dtype=float)
    white = _white_noise_variance(smooth, len(z))
    replicated = freedom > 0
    if not squares[replicated].any():
        return z / np.sqrt(_variance_without_replicates(z, white))[:, None]
    variance = _line(white[replicated], squares[replicated] / freedom[replicated])(white)
    independent_pairs = (levels - 1) / z.shape[1]
    return _t_to_z(z / np.sqrt(variance)[:, None], max(1.0, independent_pairs * freedom @ white))


def _smooth_runs(values: NDArray, smooth: Smoother) -> NDArray:
    """Smooth each run, (runs, nodes), over the nodes at which it has a value."""
    present = np.isfinite(values)
    smoothed = np.asarray(smooth(np.where(present, values, 0).T), float).T
    weight = 1.0 if (present == present[:, :1]).all() else smooth(present.T.astype(float)).T
    return np.divide(smoothed, weight, out=np.full(values.shape, np.nan), where=present)


def _white_noise_variance(smooth: Smoother, nodes: int) -> NDArray:
    rng = np.random.default_rng(0)
    probes = (rng.choice([-1.0, 1.0], (nodes, _PROBE_COLUMNS)) for _ in range(_PROBE_BATCHES))
    return np.mean([np.mean(smooth(probe) ** 2, axis=1) for probe in probes], axis=0)


def _line(x: NDArray, y: NDArray) -> np.polynomial.Polynomial:
    """The least-squares line with no negative coefficient."""
    from scipy.optimize import nnls  # slow to load, and most commands compare nothing

    return np.polynomial.Polynomial(nnls(np.column_stack([np.ones(len(x)), x]), y)[0])


def _variance_without_replicates(z: NDArray, white: NDArray) -> NDArray:
    """Take most of the map for noise. The answer lies between white noise's and that of no shrinking at all."""
    bands = np.array_split(np.argsort(white), min(_BANDS, len(white)))
    centres, medians = np.transpose([(white[band].mean(), np.median(z[band] ** 2)) for band in bands])
    return np.clip(_line(centres, medians / _MEDIAN_SQUARE)(white), white, 1)


def _t_to_z(t: NDArray, freedom: float) -> NDArray:
    """Wallace's lower bound on the normal deviate of Student's t. It matters only in regions of a few nodes."""
    return np.sign(t) * np.sqrt((freedom - 0.5) * np.log1p(t**2 / freedom))
