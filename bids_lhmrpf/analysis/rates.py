"""A finished analysis at another false discovery rate. Nothing is sampled again."""

from dataclasses import replace

from bids_lhmrpf.analysis.group.confirmation import confirm
from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.model.decision import benjamini_hochberg, check_rate, decision_from_calls


def at_rate(result: Result, fdr: float) -> Result:
    """The same result, if that is its rate already."""
    check_rate(fdr)
    if fdr == result.model.fdr:
        return result
    result = replace(result, model=replace(result.model, fdr=float(fdr)))
    return replace(result, regions=tuple(_decided(result, region) for region in result.regions))


def _decided(result: Result, region: RegionResult) -> RegionResult:
    fdr = result.model.fdr
    comparisons = {
        method: replace(one, decision=decision_from_calls(benjamini_hochberg(one.p, fdr)))
        for method, one in region.comparisons.items()
    }
    region = replace(region, decision=region.posterior.decide(fdr), comparisons=comparisons)
    if result.is_group:
        return confirm(region, *region.estimates(), result.space.graph(region.sites), result.model)
    return region
