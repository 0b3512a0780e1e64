"""Confirming the group's calls by tests that allow for spatially smooth differences between participants.

The model pools neighbours as if their errors were independent. Participants differ in whole patches, so the mean of a
few of them has chance patches, which the model calls. docs/validation.md gives the measurements.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from bids_lhmrpf.analysis.group.random_effects import typical
from bids_lhmrpf.analysis.result import RegionResult
from bids_lhmrpf.baselines.methods import compare
from bids_lhmrpf.model.calibration.region_test import LEVEL
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.model.graph import Graph, adjacency, neighbour_average
from bids_lhmrpf.settings import ModelSettings

_ROTATIONS = 399
_NODES_SAMPLED = 5000
_UNCONFIRMED = "Nothing is called: chance differences between participants could give what the model found."


def confirm(
    region: RegionResult, effects: NDArray, covariances: NDArray, graph: Graph, model: ModelSettings
) -> RegionResult:
    """Keep the calls that are more likely true than not and that a smoothed z test also makes, in clusters whose
    peak chance would rarely give anywhere.

    The posterior's summaries stay as they are; its diagnostics and warnings say what was removed.
    """
    called = region.decision.separated
    average = neighbour_average(graph).astype(np.float32)
    tested = compare("smoothed", effects, covariances, fdr=model.fdr, smooth=lambda values: average @ values)
    p_values = corrected_p_values(effects, graph, model.seed)
    likely = called & (region.posterior.separation > 0.5) & tested.decision.separated
    kept = clusters_with_peak(likely, p_values <= LEVEL, graph)

    p_value, posterior = float(p_values.min()), region.posterior
    diagnostics = posterior.diagnostics | {"confirmation": {"called": int(called.sum()), "confirmed": int(kept.sum())}}
    if p_value >= diagnostics.get("region_test", {}).get("p_value", 0):  # both must reject, so the larger p holds
        diagnostics["region_test"] = {"p_value": p_value, "method": "rotation", "rejected": p_value <= LEVEL}
    warnings = tuple(text for text in posterior.warnings if text != _UNCONFIRMED)  # from a decision at another rate
    if called.any() and not kept.any():
        warnings += (_UNCONFIRMED,)
    posterior = replace(posterior, diagnostics=diagnostics, warnings=warnings)
    return replace(region, posterior=posterior, decision=decision_from_calls(kept))


def corrected_p_values(effects: NDArray, graph: Graph, seed: int) -> NDArray:
    """For each node, the family-wise p value that the mean of ``effects`` (participants, nodes, levels) is flat.

    If it is, and the participants are independent and normal, their mean is no more likely to have a high peak than
    any other mixture of them, whatever their spatial pattern. The statistic is a smoothed pseudo-F.
    """
    count, nodes, levels = effects.shape
    contrasts = effects @ linalg.helmert(levels).T
    scale = np.sqrt(np.median(np.square(contrasts).sum(axis=2), axis=1))
    if not np.median(scale):
        return np.ones(nodes)
    weights = np.median(scale) / np.maximum(scale, np.median(scale))  # so that a very noisy one cannot hide the rest
    average = neighbour_average(graph).astype(np.float32)
    scaled = (one * weight / np.median(scale) for weight, one in zip(weights, contrasts, strict=True))
    maps = np.array([average @ (average @ one) for one in scaled], np.float32)
    total = np.square(maps).sum(axis=(0, 2))

    def statistic(mixture: NDArray) -> NDArray:
        mixed = np.tensordot((mixture / np.linalg.norm(mixture)).astype(np.float32), maps, axes=1)
        explained = np.einsum("va,va->v", mixed, mixed)
        residual = average @ (total - explained)
        return explained / np.maximum(residual, max(typical(residual[:: 1 + nodes // _NODES_SAMPLED]), 1e-6))

    mixtures = np.random.default_rng(seed).standard_normal((_ROTATIONS, count))
    peaks = np.sort([statistic(mixture).max() for mixture in mixtures])
    return (1 + _ROTATIONS - np.searchsorted(peaks, statistic(weights))) / (1 + _ROTATIONS)


def clusters_with_peak(separated: NDArray[np.bool_], peaks: NDArray[np.bool_], graph: Graph) -> NDArray[np.bool_]:
    """Of each pair's calls (nodes, pairs), the connected clusters that hold a node at which ``peaks`` is true."""
    kept = np.zeros_like(separated)
    for pair, column in enumerate(separated.T):
        called = np.flatnonzero(column)
        clusters = connected_components(adjacency(graph)[called][:, called], directed=False)[1]
        kept[called, pair] = np.isin(clusters, clusters[peaks[called]])
    return kept
