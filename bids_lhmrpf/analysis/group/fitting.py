"""The group as one more set of estimates, whose replicates are its participants."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.analyse import analyse
from bids_lhmrpf.analysis.context import Context, context_fields
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.analysis.group.confirmation import confirm
from bids_lhmrpf.analysis.group.random_effects import add_between_variance, participant_estimate
from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.model.runner import Progress
from bids_lhmrpf.settings import Comparison, ModelSettings
from bids_lhmrpf.spaces.sites import Sites

logger = logging.getLogger(__name__)


def group_context(
    first: Context, entities: dict[str, str], sources: tuple[str, ...], warnings: tuple[str, ...]
) -> Context:
    """The levels, the space and the background are those of the ``first`` participant."""
    return replace(Context(**context_fields(first)), entities=entities, sources=sources, warnings=warnings, runs=())


def group_estimates(
    context: Context, region: str, sites: Sites, replicates: Replicates, members: Iterable[Estimates | RegionResult]
) -> Estimates:
    """Each member's runs pooled at ``sites``, with the variance between members added. One member is held at a time."""
    shape = (len(replicates.names), len(sites), len(context.levels))
    effects, within, anyone = np.empty(shape), np.empty((*shape, shape[2])), sites
    for index, member in enumerate(members):
        effects[index], within[index] = _pooled(member, sites)
        anyone = np.union1d(anyone, member.sites)
    covariances, spreads = add_between_variance(effects, within, context.space.graph(sites))
    logger.info("%s: a difference varies by %.3g between participants and %.3g within", region, *spreads.values())
    return Estimates(
        context=context,
        region=region,
        sites=sites,
        effects=effects,
        covariances=covariances,
        replicates=replicates,
        coverage=len(sites) / len(anyone),
        notes={"between_participants": spreads},
    )


def with_anatomy_of(group: Result, member: RegionResult) -> Result:
    """A group of one region with a participant's anatomical names, unless those are that one's own."""
    (region,), anatomy = group.regions, member.anatomy
    if anatomy is None or anatomy.personal:
        return group
    shared = replace(anatomy, places=anatomy.places[np.searchsorted(member.sites, region.sites)])
    return replace(group, regions=(replace(region, anatomy=shared),))


def analyse_group(
    estimates: Estimates,
    model: ModelSettings,
    comparison: Comparison,
    *,
    threads: int | None = None,
    progress: Progress = None,
) -> Result:
    """``analyse``, with only those calls kept that further tests confirm.

    ``comparison`` is only recorded: it is what the participants ran, and the group shows how often each method calls.
    """
    result = analyse(estimates, model, Comparison(), threads=threads, progress=progress)
    graph = result.space.graph(estimates.sites)
    region = confirm(result.regions[0], estimates.effects, estimates.covariances, graph, model)
    posterior = replace(region.posterior, diagnostics=region.posterior.diagnostics | estimates.notes)
    return replace(result, comparison=comparison, regions=(replace(region, posterior=posterior),))


def _pooled(member: Estimates | RegionResult, sites: Sites) -> tuple[NDArray, NDArray]:
    """A member that was fitted has its covariances corrected as its fit corrected them."""
    rows, factors = np.searchsorted(member.sites, sites), None
    effects, covariances = member.estimates() if isinstance(member, RegionResult) else member.arrays()
    if isinstance(member, RegionResult) and member.run_factors:
        factors = np.array([factor for factor, _ in member.run_factors])[:, None]
        if member.posterior.dispersion is not None:  # which holds the runs' harmonic mean too
            factors = factors * np.mean(1 / factors) * member.posterior.dispersion[rows]
    return participant_estimate(effects[:, rows], covariances[:, rows], factors)
