"""Fit, decide and compare: the one step from estimates to a result."""

import logging

import bids_lhmrpf
from bids_lhmrpf.analysis.context import context_fields
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.analysis.factors import testable_factors
from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.baselines.methods import ComparisonResult, compare
from bids_lhmrpf.errors import DataError, UserError
from bids_lhmrpf.model.fitting import fit_with
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.model.runner import Progress
from bids_lhmrpf.settings import Comparison, ModelSettings

logger = logging.getLogger(__name__)


def analyse(
    estimates: Estimates,
    model: ModelSettings,
    comparison: Comparison,
    *,
    threads: int | None = None,
    progress: Progress = None,
) -> Result:
    """The result refers to the estimates, and copies none of them."""
    return Result(
        **context_fields(estimates.context),
        model=model,
        comparison=comparison,
        replicates=_named(estimates.replicates, len(estimates.effects)),
        regions=tuple(_region(part, model, comparison, threads, progress) for part in estimates.divided()),
        version=bids_lhmrpf.__version__,
    )


def _region(
    estimates: Estimates, model: ModelSettings, comparison: Comparison, threads: int | None, progress: Progress
) -> RegionResult:
    context, effects, covariances = estimates.context, estimates.effects, estimates.covariances
    groupings = {name: list(groups.values()) for name, groups in context.groupings.items()}
    logger.info("%s: fitting %s nodes", estimates.region, f"{len(estimates.sites):,}")
    try:
        # First, since a method that does not suit the space should not fail only after a long fit.
        comparisons = {method: _compare(method, estimates, model.fdr, comparison) for method in comparison.methods}
        graph = context.space.graph(estimates.sites)
        posterior = fit_with(
            effects,
            covariances,
            graph,
            model,
            groupings,
            threads,
            progress,
            estimates.replicates,
            testable_factors(context),
        )
    except ValueError as error:
        kind = type(error) if isinstance(error, UserError) else DataError
        raise kind(f"The region {estimates.region} cannot be fitted. {error}") from error
    return RegionResult(
        name=estimates.region,
        sites=estimates.sites,
        coverage=estimates.coverage,
        dropped=estimates.dropped,
        posterior=posterior,
        decision=posterior.decide(model.fdr),
        comparisons=comparisons,
        notes=estimates.notes,
        estimates=estimates.arrays,
    )


def _compare(method: str, estimates: Estimates, fdr: float, comparison: Comparison) -> ComparisonResult:
    space, sites = estimates.context.space, estimates.sites
    return compare(
        method,
        estimates.effects,
        estimates.covariances,
        fdr=fdr,
        smooth=lambda values: space.smooth(values, sites, comparison.width(space.spacing)),
        mask=space.mask(sites),
    )


def _named(replicates: Replicates, count: int) -> Replicates:
    numbered = tuple(f"{replicates.noun}-{number}" for number in range(1, count + 1))
    return Replicates(replicates.noun, replicates.names or numbered)
