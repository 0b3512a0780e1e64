"""Participants as the model's replicates: each one's pooled estimate, and the variance between them. Arrays only."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.graph import Graph, neighbour_average

MIN_PARTICIPANTS = 5  # with fewer, the variance between them is too uncertain to be put into the model as known


def participant_estimate(
    effects: NDArray, covariances: NDArray, factors: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """The runs pooled, (nodes, levels) with its covariance, after ``factors`` on the runs' covariances."""
    evidence = pool(effects, covariances, factors)
    covariance = np.linalg.inv(evidence.precision)
    return evidence.mean, (covariance + covariance.mT) / 2


def add_between_variance(effects: NDArray, covariances: NDArray, graph: Graph) -> tuple[NDArray, dict[str, float]]:
    """The covariances that the group's fit takes, and the typical spread of a difference between and within."""
    between = between_covariance(effects, covariances, graph)
    return covariances + between, {"between": _difference_sd(between), "within": _difference_sd(covariances)}


def between_covariance(effects: NDArray, covariances: NDArray, graph: Graph) -> NDArray:
    """The covariance (nodes, levels, levels) of the participants' true effects, from their estimates.

    It is the method-of-moments estimate, averaged over each node and its neighbours. With few participants that is
    often too small by chance, which makes false calls. So no contrast gets less than the contrasts' mean variance
    at its node, or than the region's typical value of that.
    """
    _, nodes, levels = effects.shape
    excess, within = _excess_scatter(effects, covariances)
    moments = (neighbour_average(graph) @ excess.reshape(nodes, -1)).reshape(excess.shape)

    contrasts = linalg.helmert(levels)
    variances, directions = np.linalg.eigh(contrasts @ moments @ contrasts.T)
    local = variances.mean(axis=1)
    floor = np.maximum(local, max(0.0, typical(local + within) - typical(within)))
    directions = contrasts.T @ directions
    of_contrasts = (directions * np.maximum(variances, floor[:, None])[:, None]) @ directions.mT
    of_mean = np.maximum(moments.mean(axis=(1, 2)), floor / levels)
    return (of_contrasts + of_contrasts.mT) / 2 + of_mean[:, None, None]


def typical(variances: NDArray) -> float:
    """Their mean, but for patches far above the rest. The median would be too low: variance estimates are skewed."""
    return float(np.minimum(variances, 4 * abs(np.median(variances))).mean())


def _difference_sd(covariances: NDArray) -> float:
    """The median standard deviation of the difference between two levels."""
    return float(np.sqrt(np.median(np.maximum(_difference_variance(covariances), 0))))


def _excess_scatter(effects: NDArray, covariances: NDArray) -> tuple[NDArray, NDArray]:
    """The scatter less what the covariances explain, and the latter's mean variance of a contrast, (nodes,).

    It is unbiased for any fixed weights. Those here keep one very noisy participant from swamping it.
    """
    noise = np.array([_difference_sd(covariance) ** 2 for covariance in covariances])
    weights = 1 / np.maximum(noise, np.median(noise))
    weights /= weights.sum()
    mean = np.tensordot(weights, effects, axes=1)
    scatter = np.zeros(covariances.shape[1:])
    for weight, effect in zip(weights, effects, strict=True):
        deviation = effect - mean
        scatter += weight * deviation[:, :, None] * deviation[:, None, :]
    shares = weights * (1 - weights)
    within = np.tensordot(shares / shares.sum(), covariances, axes=1)
    return scatter / shares.sum() - within, _difference_variance(within) / 2


def _difference_variance(covariances: NDArray) -> NDArray:
    """The mean over pairs of levels."""
    levels = covariances.shape[-1]
    return 2 * (np.trace(covariances, axis1=-2, axis2=-1) - covariances.sum(axis=(-2, -1)) / levels) / (levels - 1)
