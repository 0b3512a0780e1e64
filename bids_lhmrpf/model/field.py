"""The evidence and the graph, packed for the kernel that will sample them."""

import os
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf import _core
from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import Prior

KERNEL_VARIABLE = "LHMRPF_KERNEL"
_PLANS: WeakKeyDictionary[Graph, dict[tuple[str, int], _core.Plan]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Units:
    """An effect is ``scale`` times what is sampled, plus ``origin``, whose error has ``variance``. All are (nodes,)."""

    scale: NDArray
    origin: NDArray
    variance: NDArray


@dataclass(frozen=True, eq=False)
class Field:
    core: _core.Field
    kernel: str
    graph: Graph
    estimates: NDArray  # (nodes, levels), each node's pooled estimate
    centre: float  # a typical estimate
    variance: float  # the median variance of an estimate
    units: Units | None


def pack(evidence: Evidence, graph: Graph, prior: Prior | None = None, units: Units | None = None) -> Field:
    """Choose a kernel, and lay the data out for it. ``units`` lead from the evidence back to the data."""
    centre, variance = (
        float(np.median(evidence.mean[:: 1 + graph.nodes // 10_000])),
        float(np.median(evidence.variance)),
    )
    fastest = _core.kernels()[0] if _floats_suffice(evidence, centre, variance, prior or Prior(0, 0)) else "scalar"
    kernel = os.environ.get(KERNEL_VARIABLE) or fastest
    offsets = units.origin / units.scale if units else np.zeros(graph.nodes)
    plan = _plan(graph, kernel, evidence.mean.shape[1])
    core = _core.Field(plan, evidence.precision, evidence.information, offsets, centre, variance**0.5)
    return Field(core, kernel, graph, evidence.mean, centre, variance, units)


def _plan(graph: Graph, kernel: str, levels: int) -> _core.Plan:
    """The graph's layout, made once and kept for as long as the graph is."""
    plans = _PLANS.setdefault(graph, {})
    if (kernel, levels) not in plans:
        plans[kernel, levels] = _core.Plan(kernel, levels, graph.nodes, graph.edges)
    return plans[kernel, levels]


def _floats_suffice(evidence: Evidence, centre: float, variance: float, prior: Prior) -> bool:
    """Whether single precision keeps every rounding error under about a thousandth of a standard deviation."""
    precision = np.einsum("vii->iv", evidence.precision, order="C").max(axis=0)
    condition = precision * np.ascontiguousarray(evidence.variance.T).max(axis=0)
    distance = np.abs(evidence.mean.T - centre, order="C").max(axis=0)
    precisions = np.array([precision.min(), precision.max(), 1 / prior.typical_smoothness(variance)]) * variance
    return bool(
        condition.max() < 1e4
        and (distance * np.sqrt(condition * precision)).max() < 2e4
        and (prior.smoothness is None or distance.max() < 1e4 * prior.smoothness**0.5)
        and np.all(np.abs(np.log10(precisions)) < 12)
    )
