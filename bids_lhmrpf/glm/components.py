"""Nuisance regressors drawn from the data, kept only if they help to predict runs that are held out.

Breathing, heartbeat and motion leave a few time courses that many places share. They are the principal components of
the places that respond least. Where a real response is widespread, the components hold it too; held-out runs show
that, and then none is used. Kay et al. (2013) describe the idea as GLMdenoise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bids_lhmrpf.glm.design import Design, column_basis

FEWEST_NODES, FEWEST_RUNS = 300, 3  # two runs have one difference: too few to judge a few broad patterns by
_SAMPLED, _STRETCHES = 4000, 10  # places; and the runs of them that are drawn from and judged by turns
_COUNTS = (3, 6, 12, 24)
_FREEDOM_EACH = 6  # that a run must have for each component
# Leaving out more would pick the places whose noise happens not to look like the task, and so hide that noise.
_QUIET_SHARE = 0.9
_MUST_GAIN = 0.01  # of the held-out error


@dataclass(frozen=True, eq=False)
class Sample:
    """Of one run's fitted volumes, with all but the levels' columns regressed out.

    Attributes:
        series: (volumes, places), each the mean of a few neighbours' standardised series.
        columns: (volumes, parts * levels that the run has).
    """

    series: NDArray
    columns: NDArray
    design: Design


def sample_places(average: sparse.csr_array) -> sparse.csr_array:
    """Some rows of the matrix that averages each node with its neighbours."""
    return average[:: -(-average.shape[0] // _SAMPLED)]


def take_sample(series: NDArray, places: sparse.csr_array, design: Design, matrix: NDArray, count: int) -> Sample:
    """``matrix`` is the design's, or its split, with ``count`` columns of levels."""
    nodes = np.unique(places.indices)
    others = column_basis(matrix[design.kept, count:])
    with np.errstate(all="ignore"):
        own = series[:, nodes][design.kept].astype(float)
        size = np.abs(own.mean(axis=0))
        own -= others @ (others.T @ own)
        spread = own.std(axis=0)
        own = np.where(spread > 1e-9 * size, own / spread, 0)  # NaN compares false
    columns = matrix[design.kept, :count]
    return Sample((places[:, nodes] @ own.T).T.astype(np.float32), columns - others @ (others.T @ columns), design)


def choose_components(samples: Sequence[Sample]) -> list[NDArray]:
    """For each run, (volumes, components); the same number for all, which may be 0."""
    plain = _estimates(samples, [np.empty((len(one.series), 0)) for one in samples])
    energy = np.square(np.nansum(plain, axis=0)).sum(axis=0)
    quiet = energy <= np.quantile(energy, _QUIET_SHARE)
    count = _best_count(samples, plain, quiet)
    regressors = [np.zeros((len(one.design.kept), count)) for one in samples]
    for whole, one in zip(regressors, samples, strict=True):
        whole[one.design.kept] = _principal(one.series[:, quiet])[:, :count] if count else 0
    return regressors


def _best_count(samples: Sequence[Sample], plain: NDArray, quiet: NDArray[np.bool_]) -> int:
    """Components always fit the places that they came from, so they are drawn from some and judged on the others."""
    judged = np.arange(len(quiet)) * _STRETCHES // len(quiet) % 2 == 1
    freedom = min(one.design.degrees_of_freedom + one.design.present.sum() - one.columns.shape[1] for one in samples)
    if not (baseline := _held_out_errors(plain[..., judged], plain[..., judged])).all():
        return 0
    found = [_principal(one.series[:, quiet & ~judged]) for one in samples]
    best, least = 0, (1 - _MUST_GAIN) * baseline[0]
    for count in (count for count in _COUNTS if count * _FREEDOM_EACH <= freedom):
        estimates = _estimates(samples, [one[:, :count] for one in found])
        of_differences, of_effects = _held_out_errors(estimates[..., judged], plain[..., judged])
        if of_differences < least and of_effects < baseline[1]:
            best, least = count, of_differences
    return best


def _principal(series: NDArray) -> NDArray:
    return np.linalg.eigh((series @ series.T).astype(float))[1][:, ::-1]


def _estimates(samples: Sequence[Sample], components: Sequence[NDArray]) -> NDArray:
    """(runs or parts, levels, places) by least squares, with NaN for a level that a run lacks."""
    rows = []
    for one, more in zip(samples, components, strict=True):
        present, count = one.design.present, one.columns.shape[1]
        effects = np.linalg.pinv(np.hstack([one.columns, more]))[:count] @ one.series
        for part in np.split(effects, count // present.sum()) if count else ():
            rows.append(np.full((len(present), one.series.shape[1]), np.nan))
            rows[-1][present] = part
    return np.array(rows)


def _held_out_errors(estimates: NDArray, plain: NDArray) -> NDArray:
    """How far the other runs' mean lies from each run's ``plain`` estimate: in the differences, and in the effects."""
    has, errors = ~np.isnan(plain[:, :, 0]), np.zeros(2)
    total, counts = np.nansum(estimates, axis=0), has.sum(axis=0)
    for own, target, levels in zip(estimates, plain, has & (counts > 1), strict=True):
        if levels.any():
            miss = (total - own)[levels] / (counts[levels, None] - 1) - target[levels]
            errors += np.square(miss - miss.mean(axis=0)).sum(), np.square(miss).sum()
    return errors
