"""Each participant's regions in a few numbers, and the participants whose numbers stand out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bids_lhmrpf.analysis.group.result import GroupResult, Outlier, RegionSummary, Survey
from bids_lhmrpf.analysis.result import RegionResult, Result

MIN_PARTICIPANTS_FOR_OUTLIERS = 3
OUTLIER_SCORE = 3.5  # Iglewicz and Hoaglin's limit for the modified z score
_FEW_NODES = 10  # with a difference: fewer come and go by chance


class _Measure(NamedTuple):
    title: str
    least_spread: float  # so that a difference too small to matter is not flagged when the others agree closely
    sides: tuple[int, ...]
    on_log_scale: bool = False


_MEASURES = {
    "differing_share": _Measure("the share of the region with a difference", 0.25, (-1, 1), on_log_scale=True),
    "dispersion": _Measure("the dispersion", 0.12, (-1, 1), on_log_scale=True),
    "coverage": _Measure("the coverage", 0.03, (-1,)),
    "agreement": _Measure("the agreement with the others", 0.08, (-1,)),
}


def summarise(participant: str, analysis: Result, region: RegionResult) -> RegionSummary:
    posterior = region.posterior

    def diagnostic(name: str, key: str) -> Any:
        return posterior.diagnostics.get(name, {}).get(key)

    return RegionSummary(
        participant=participant,
        region=region.name,
        runs=len(analysis.runs or analysis.replicates.names),
        nodes=len(region.sites),
        coverage=region.coverage,
        differing_share=float(region.decision.separated.any(axis=1).mean()),
        mean_cardinality=float(posterior.cardinality.mean(dtype=np.float64)),
        dispersion=diagnostic("dispersion", "region"),
        region_test_p=diagnostic("region_test", "p_value"),
        phi=posterior.settings["phi"],
        tau=posterior.settings["tau"],
        converged=diagnostic("convergence", "converged"),
        warnings=(*analysis.input_warnings, *posterior.warnings),
    )


def find_outliers(summaries: Sequence[RegionSummary]) -> tuple[Outlier, ...]:
    """Those far from their region's median, in robust standard deviations, and a minority that did not converge."""
    found = []
    for region in dict.fromkeys(summary.region for summary in summaries):
        members = [summary for summary in summaries if summary.region == region]
        failed = [summary.participant for summary in members if summary.converged is False]
        if 2 * len(failed) < len(members):
            found += [Outlier(label, region, "converged", "the chains did not converge") for label in failed]
        for name in _MEASURES:
            known = [one for one in members if getattr(one, name) is not None]
            if len(known) >= MIN_PARTICIPANTS_FOR_OUTLIERS:
                found += _far_from_median(known, name)
    order = {summary.participant: index for index, summary in enumerate(summaries)}
    return tuple(sorted(found, key=lambda outlier: order[outlier.participant]))


def with_group_fit(survey: Survey, analysis: Result) -> GroupResult:
    """The two together, with a flag for each participant whom the group's fit weighted down."""
    far = [
        Outlier(label, region.name, "scatter", "the effects lie far from the group model's mean")
        for region in analysis.regions
        for label, (_, stands_out) in zip(survey.participants, region.run_factors, strict=False)
        if stands_out
    ]
    return GroupResult(**vars(replace(survey, outliers=(*survey.outliers, *far))), analysis=analysis)


def _far_from_median(summaries: Sequence[RegionSummary], name: str) -> Iterator[Outlier]:
    measure = _MEASURES[name]
    values = np.array([getattr(summary, name) for summary in summaries])
    offset, far = 1e-6, np.zeros(len(values), bool)
    if name == "differing_share":
        offset = _FEW_NODES / float(np.median([summary.nodes for summary in summaries]))
        far = (values == 0) & (np.mean(values > offset) >= 2 / 3)  # however widely the others vary
    scaled = np.log(values + offset) if measure.on_log_scale else values
    spread = max(stats.median_abs_deviation(scaled, scale="normal"), measure.least_spread)
    scores = (scaled - np.median(scaled)) / spread
    far |= (np.abs(scores) > OUTLIER_SCORE) & np.isin(np.sign(scores), measure.sides)
    for index in np.flatnonzero(far).tolist():
        reason = f"{measure.title} is {values[index]:.3g}, against a median of {np.median(values):.3g}"
        yield Outlier(summaries[index].participant, summaries[index].region, name, reason)
