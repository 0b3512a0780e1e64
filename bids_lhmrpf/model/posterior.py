"""The result of ``sample`` and ``fit``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.decision import (
    Decision,
    bayesian_fdr,
    check_rate,
    decision_from_calls,
    first_release_rates,
    nominal_rate,
)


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
        dispersion: (nodes,), the variance of the pooled differences over what the covariances gave; None if it was
            not measured.
        fdr: The rate that was asked of ``fit``, at which ``decide`` calls by default.
        nominal_rates: (n, 2), false discovery rates, and the rate to give the Bayesian rule in order to keep each.
            Under the first, nothing is called. None means the plain rule.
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
    dispersion: NDArray | None = None
    fdr: float = 0.05
    nominal_rates: NDArray | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def decide(self, fdr: float | None = None) -> Decision:
        """Call pairs at a false discovery rate, by default the one that was fitted.

        After a calibrated fit, the threshold is the one that kept this rate on the data's own noise, and nothing is
        called if the region test found only noise. Otherwise it is the plain Bayesian rule.
        """
        fdr = self.fdr if fdr is None else fdr
        check_rate(fdr)
        return decision_from_calls(bayesian_fdr(self.separation, nominal_rate(self.nominal_rates, fdr)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that release 0.1 pickled must not fall back on the plain rule."""
        if "nominal_rates" not in state:
            state = state | {"dependence": {}, "nominal_rates": first_release_rates(state["diagnostics"])}
        vars(self).update(state)

    def __repr__(self) -> str:
        (nodes, levels), (chains, draws) = self.effects.shape, self.smoothness.shape
        return f"<Posterior: {nodes} nodes, {levels} levels, {chains} x {draws} draws>"
