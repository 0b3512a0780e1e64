"""The priors that calibration chooses from, for any graph and any number of levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.model.options import PUBLISHED_PHI, PUBLISHED_TAU, Prior


class Rung(NamedTuple):
    """phi and tau for four levels and six neighbours, and the share of the learned smoothness to aim for."""

    phi: float
    tau: float
    smoothness: float


# Sensitivity comes from a low phi and from more smoothing. Tau falls far less: with less of it noise is called,
# and with more the field can stay split wherever it starts.
PUBLISHED = Rung(PUBLISHED_PHI, PUBLISHED_TAU, 1)
WEAKER = (
    Rung(0.52, 0.35, 0.7),
    Rung(0.42, 0.33, 0.5),
    Rung(0.36, 0.31, 0.4),
    Rung(0.32, 0.29, 0.4),
    Rung(0.28, 0.27, 0.4),
    Rung(0.22, 0.25, 0.4),
)
STRONGER = (Rung(0.9, 0.42, 1.5), Rung(1.3, 0.48, 2), Rung(2.0, 0.55, 3), Rung(3.0, 0.6, 4))

# Learned from a mostly flat region, the smoothness gets so small that a patch is blurred, or smoothed away.
# So the neighbours together may weigh at most this many times a typical node's own data.
_MOST_PULL = 3.0
_TIPPING_PHI = 0.22  # near it the whole field turns split, with few levels or many


@dataclass(frozen=True, eq=False)
class Ladder:
    """``variance`` is the median variance of an estimate; a given ``tau`` is kept on every rung."""

    graph: Graph
    levels: int
    variance: float
    tau: float | None = None

    @cached_property
    def _neighbours(self) -> float:
        return max(2.0, float(np.median(np.bincount(self.graph.edges.ravel(), minlength=self.graph.nodes))))

    def pull(self, smoothness: float) -> float:
        """How many times a typical node's own data its neighbours weigh."""
        return self.variance * self._neighbours / smoothness

    def prior(self, rung: Rung, learned_smoothness: float | None) -> Prior:
        """The rung, scaled to this field. With no learned smoothness, it is left to be learned.

        Phi and tau are paid for each pair while the data pay for each level, and tau is paid for each neighbour.
        """
        neighbours = self._neighbours
        phi = round(_TIPPING_PHI + (rung.phi - _TIPPING_PHI) * 4 / self.levels, 4)
        tau = round(rung.tau * 4 / self.levels * 6 / neighbours, 4) if self.tau is None else self.tau
        if learned_smoothness is None:
            return Prior(phi, tau)
        aim = max(learned_smoothness * rung.smoothness, self.variance * neighbours / _MOST_PULL)
        weight = float(self.graph.nodes * self.levels)  # a few times the data's own
        return Prior(phi, tau, smoothness_prior=(weight, weight * aim))
