"""Participants as the model's replicates: each one's pooled estimate, and the variance between them. Arrays only."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.graph import Graph, adjacency

MIN_PARTICIPANTS = 5  # with fewer, the variance between them is too uncertain to be put into the model as known


def participant_estimate(
    diagnostics: dict[str, Any], effects: NDArray, covariances: NDArray
) -> tuple[NDArray, NDArray]:
    """The runs pooled, (nodes, levels) with its covariance, after the dispersion correction that the fit applied."""
    dispersion = diagnostics.get("dispersion", {})
    factors = dispersion.get("applied", 1.0) * np.array(dispersion.get("run_weights", np.ones(len(effects))))
    evidence = pool(effects, covariances * factors[:, None, None, None])
    covariance = np.linalg.inv(evidence.precision)
    mean = np.einsum("vab,vb->va", covariance, evidence.information)
    return mean, (covariance + covariance.mT) / 2


def add_between_variance(effects: NDArray, covariances: NDArray, graph: Graph) -> tuple[NDArray, dict[str, float]]:
    """The covariances that the group's fit takes, and the typical spread of a difference between and within."""
    between = between_covariance(effects, covariances, graph)
    return covariances + between, {"between": _difference_sd(between), "within": _difference_sd(covariances)}


def between_covariance(effects: NDArray, covariances: NDArray, graph: Graph) -> NDArray:
    """The covariance (nodes, levels, levels) of the participants' true effects, from their estimates.

    It is the method-of-moments estimate, averaged over each node and its neighbours. Three steps keep it from
    being too small, which is what makes false calls: no contrast gets less than the contrasts' mean variance,
    no variance is negative, and it is multiplied by (n - 1) / (n - 3), the variance of Student's t.
    """
    count, nodes, levels = effects.shape
    moments = _excess_scatter(effects, covariances).reshape(nodes, -1)
    neighbours = adjacency(graph)
    moments = ((moments + neighbours @ moments) / (1 + neighbours.sum(axis=1))[:, None]).reshape(nodes, levels, levels)

    contrasts = linalg.helmert(levels)
    variances, directions = np.linalg.eigh(contrasts @ moments @ contrasts.T)
    variances = np.maximum(variances, np.maximum(variances.mean(axis=1, keepdims=True), 0))
    directions = contrasts.T @ directions
    of_contrasts = (directions * variances[:, None]) @ directions.mT
    of_mean = np.maximum(moments.mean(axis=(1, 2), keepdims=True), 0)
    return ((of_contrasts + of_contrasts.mT) / 2 + of_mean) * (count - 1) / (count - 3)


def _difference_sd(covariances: NDArray) -> float:
    """The median standard deviation of the difference between two levels."""
    return float(np.sqrt(np.median(np.maximum(_difference_variance(covariances), 0))))


def _excess_scatter(effects: NDArray, covariances: NDArray) -> NDArray:
    """Unbiased for any fixed weights. Those here keep one very noisy participant from swamping the estimate."""
    noise = np.array([_difference_sd(covariance) ** 2 for covariance in covariances])
    weights = 1 / np.maximum(noise, np.median(noise))
    weights /= weights.sum()
    mean = np.tensordot(weights, effects, axes=1)
    excess = np.zeros(covariances.shape[1:])
    for weight, effect, covariance in zip(weights, effects, covariances, strict=True):
        deviation = effect - mean
        excess += weight * (deviation[:, :, None] * deviation[:, None, :] - (1 - weight) * covariance)
    return excess / (weights @ (1 - weights))


def _difference_variance(covariances: NDArray) -> NDArray:
    """The mean over pairs of levels."""
    levels = covariances.shape[-1]
    return 2 * (np.trace(covariances, axis1=-2, axis2=-1) - covariances.sum(axis=(-2, -1)) / levels) / (levels - 1)
