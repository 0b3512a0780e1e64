"""The result of ``sample`` and ``fit``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.decision import Decision, bayesian_fdr, check_rate, decision_from_calls


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """Summaries of the kept draws of all chains. Pairs are in ``itertools.combinations`` order.

    Attributes:
        separation: (nodes, pairs), the probability that a pair lies in different blocks.
        cardinality: (nodes,), the expected number of blocks.
        effects: (nodes, levels), the mean effects.
        effect_variance: (nodes, levels), their variance.
        uniqueness: (nodes, levels), the probability that a level is alone in its block.
        dominance: (nodes, levels), the mean probability that a level's effect is larger in size than another's.
        split: For each grouping by name, (nodes,), the probability that no block mixes its groups.
        dependence: For each factor of a crossed design, (nodes,), the probability that some two levels which differ
            only in it lie apart.
        smoothness: (chains, draws), the trace of the smoothness, in the data's units squared.
        mean_cardinality: (chains, draws), the trace of the number of blocks, averaged over the nodes.
        last_labels: (nodes, levels), the first chain's last partition.
        last_effects: (nodes, levels), its last effects.
        settings: The prior, sampler and schedule that were really used, as plain JSON values.
        diagnostics: Convergence and, after a calibrated fit, the calibration, as plain JSON values.
        warnings: What a reader should know before trusting the result, a sentence or two each.
    """

    separation: NDArray
    cardinality: NDArray
    effects: NDArray
    effect_variance: NDArray
    uniqueness: NDArray
    dominance: NDArray
    split: dict[str, NDArray]
    dependence: dict[str, NDArray] = field(default_factory=dict)
    smoothness: NDArray
    mean_cardinality: NDArray
    last_labels: NDArray[np.int8]
    last_effects: NDArray
    settings: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def decide(self, fdr: float = 0.05) -> Decision:
        """Call pairs at a Bayesian false discovery rate.

        After a calibrated fit, the rate is first multiplied by the factor that kept it on the data's own noise,
        and nothing is called if the region test found only noise.
        """
        check_rate(fdr)
        calls = bayesian_fdr(self.separation, fdr * self.diagnostics.get("prior", {}).get("rate_factor", 1))
        if self.diagnostics.get("region_test", {}).get("rejected") is False:
            calls[:] = False
        return decision_from_calls(calls)

    def __repr__(self) -> str:
        (nodes, levels), (chains, draws) = self.effects.shape, self.smoothness.shape
        return f"<Posterior: {nodes} nodes, {levels} levels, {chains} x {draws} draws>"
