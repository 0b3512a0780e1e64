"""The methods text for the maps that are read off a fit."""

from collections.abc import Iterator

from bids_lhmrpf.analysis.factors import testable_factors
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.wording import percent, series


def derived_maps(analysis: Result, own_values: bool = True) -> Iterator[str]:
    yield (
        "The direction of a difference was that of the posterior mean effects. Conditions were said to be preferred "
        "where each of them was told apart from, and higher than, all the others."
    )
    if analysis.origin.baseline:
        yield (
            "Where no pair was told apart, the conditions' mean effect was tested against the baseline, with a "
            "variance no smaller than the first level's or than the local scatter between "
            f"{analysis.replicates.noun}s, and a Benjamini-Hochberg correction at {percent(analysis.model.fdr)}."
        )
    if factors := testable_factors(analysis):
        yield (
            f"A location was said to depend on a factor ({series(factors)}) if some two conditions that differed only "
            "in that factor were told apart."
        )
    yield "Clusters are connected locations that share a preference or an ordered partition, and were not tested."
    if own_values and analysis.atlases:
        yield f"They were named from {series(analysis.atlases)}."
