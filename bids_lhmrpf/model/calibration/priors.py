"""The priors that calibration chooses from, and the data as they see them.

Each node is measured in its own standard errors, so that one prior suits quiet and noisy places. The response that all
levels share is set aside: where it is rough, as a strong activation is, it would keep the differences from being
smoothed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.evidence import Evidence
from bids_lhmrpf.model.field import Field, Units, pack
from bids_lhmrpf.model.graph import Graph, adjacency
from bids_lhmrpf.model.options import Prior
from bids_lhmrpf.model.parallel import in_slices
from bids_lhmrpf.model.smoothing import smooth


class Kind(NamedTuple):
    """phi and tau for four levels and six neighbours.

    Attributes:
        counts_steps: Whether the data's steps between neighbours are evidence, beside their values. Neighbours share
            much of their noise, so a step is better evidence, and a broad swell worse, than independent errors imply.
        adaptive: Whether the effects may be rougher where they are larger, as real ones are.
        most_factor: The most that the Bayesian rule's rate may be, over the rate that is asked for.
    """

    name: str
    phi: float
    tau: float
    counts_steps: bool
    adaptive: bool
    most_factor: float


FIRM = Kind("firm", 0.33, 0.32, counts_steps=True, adaptive=False, most_factor=1)  # whole patches switch together
SOFT = Kind("soft", 0.45, 0.1, counts_steps=False, adaptive=True, most_factor=0.25)  # each node keeps its say
# How many times a node's own data its neighbours' effects weigh. The least are for simulations with hardly any noise.
PULLS = (1e-7, 1e-5, 0.001, 0.02, 0.1, 0.25, 0.6, 1.4, 3.5, 8.0)
_SURROUNDINGS = 8  # steps of smoothing
_STEP_WEIGHT = 0.55  # of all of a node's edges together
_HALVING_INFLATION = 30  # of the noise: a node's value then has half its weight
_LEAST_PHI = 0.33  # with less, a field that starts split can stay so in pure noise, with few levels or many


class Choice(NamedTuple):
    kind: Kind
    pull: float


FIRM_START, SOFT_START = Choice(FIRM, 1.4), Choice(SOFT, 3.5)  # of the searches. The first also serves pure noise
# For a single estimate that varies broadly: no run can be held out to tell its broad noise from its signal.
WARY = Choice(SOFT._replace(name="loose", phi=0.33, tau=0.15), 2.0)


@dataclass(frozen=True)
class Family:
    """Scales a choice to a field. A given ``phi`` or ``tau`` takes the place of the choice's.

    ``inflation`` says how broad the noise is, as ``noise.inflation`` measures it.
    """

    levels: int
    neighbours: float
    inflation: float
    phi: float | None = None
    tau: float | None = None

    @classmethod
    def of(cls, graph: Graph, levels: int, inflation: float, phi: float | None, tau: float | None) -> "Family":
        degrees = np.bincount(graph.edges.ravel(), minlength=graph.nodes)
        return cls(levels, max(2.0, float(np.median(degrees))), inflation, phi, tau)

    @property
    def distrust(self) -> float:
        """Of a broad swell in the data: near 0 if the nodes' errors are independent, and near 1 if they are one."""
        return self.inflation / (self.inflation + _HALVING_INFLATION)

    def weights(self, kind: Kind) -> tuple[float, float]:
        """Of a node's value and of each edge's step."""
        return (1 - self.distrust, _STEP_WEIGHT / self.neighbours) if kind.counts_steps else (1.0, 0.0)

    def prior(self, choice: Choice, share: float = 1.0) -> Prior:
        """For data that have this ``share`` of all the runs' precision.

        Phi and tau are paid for each pair while the data pay for each level, and tau is paid for each neighbour.
        The likelihood's steps have the form of the prior's, so the sampler takes both as one smoothness; the cost of
        a block then restores the prior's own normaliser.
        """
        kind, tension = choice.kind, choice.pull / self.neighbours
        phi = round(max(kind.phi * (4 / self.levels) ** 0.5, _LEAST_PHI), 4)
        tau = round(kind.tau * 4 / self.levels * 6 / self.neighbours, 4)
        total = tension + share * self.weights(kind)[1]
        return Prior(
            phi if self.phi is None else self.phi,
            tau if self.tau is None else self.tau,
            smoothness=1 / total,
            block_cost=float(np.log(total / tension) / 2),
        )


def local_size(differences: NDArray, graph: Graph) -> NDArray:
    """(nodes,), how large the effects' steps may be. It is 1 where the levels around spread by one standard error."""
    spread = smooth(graph, differences, 1).var(axis=1, ddof=1)
    return np.sqrt((1 + smooth(graph, spread, _SURROUNDINGS)) / 2)


@dataclass(frozen=True, eq=False)
class Standardised:
    """Differences between levels, in units of each node's ``scale``, as one kind of prior sees them."""

    evidence: Evidence
    scale: NDArray
    graph: Graph
    family: Family
    kind: Kind
    share: float = 1.0

    @cached_property
    def differences(self) -> NDArray:
        return self.evidence.standardised(scale=self.scale)

    def field(self, differences: NDArray | None = None, shared: NDArray | None = None) -> Field:
        """Of the data, or of other ``differences`` that are as precise. Its effects come out in the data's units, with
        a ``shared`` response added back if one is given.
        """
        differences = self.differences if differences is None else differences
        evidence, size = self._weighted, np.ones(self.graph.nodes)
        if self.kind.adaptive:
            size = local_size(differences, self.graph)
            differences = differences / size[:, None]
            precision, variance = evidence.precision * size[:, None, None] ** 2, evidence.variance / size[:, None] ** 2
            evidence = replace(evidence, precision=precision, variance=variance)
        evidence, links = evidence.with_mean(differences), adjacency(self.graph)
        steps = np.diff(links.indptr)[:, None] * differences - links @ differences
        information = evidence.information + self.share * self.family.weights(self.kind)[1] * steps
        units = Units(self.scale * size, 0 * size if shared is None else shared, self.evidence.shared_variance)
        return pack(replace(evidence, information=information), self.graph, units=units)

    @cached_property
    def _weighted(self) -> Evidence:
        """The shared response, which is now zero, gets a precision like the differences'."""
        given, levels = self.evidence, self.evidence.mean.shape[1]
        precision = np.empty(given.precision.shape)

        def weigh(part: slice) -> None:
            own = given.precision[part] * self.scale[part, None, None] ** 2
            rows = own @ np.ones(levels)
            total = rows.sum(axis=1, keepdims=True)
            own += rows[:, :, None] * (rows * (levels / total - 1) / total)[:, None]
            precision[part] = self.family.weights(self.kind)[0] * own

        in_slices(weigh, len(precision), levels**2)
        variance = (
            np.maximum(given.variance - given.shared_variance[:, None], 0) / self.scale[:, None] ** 2 + 1 / levels
        )
        return Evidence(precision, self.differences, self.differences, variance)
