"""Whether to trust a fit: a verdict on each of its diagnostics, taken over all regions."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.glm.design import HIGH_COLLINEARITY
from bids_lhmrpf.model.calibration.notes import BAD_REGION
from bids_lhmrpf.model.request import RUN_PART
from bids_lhmrpf.report.sections.sampling import expected_fdp
from bids_lhmrpf.report.wording import counted, number, percent, series, span

LOW_COVERAGE = 0.9
LOW_REPLICATION = 0.75  # under it, up to half of the calls may be noise

Status = Literal["good", "caution", "skipped", "neutral"]


@dataclass(frozen=True)
class Check:
    """``section`` is the part of the report with the details."""

    title: str
    status: Status
    text: str
    section: str = "calibration"


def run_checks(analysis: Result) -> list[Check]:
    checks = [_region_test(analysis), _false_discoveries(analysis), _noise(analysis), _convergence(analysis)]
    checks[1:1] = _replication(analysis)
    return [*checks, *([_design(analysis)] if analysis.runs else []), _coverage(analysis)]


def _diagnostics(analysis: Result, name: str) -> dict[str, dict[str, Any]]:
    """By region, for those that have it."""
    every = {region.name: region.posterior.diagnostics.get(name) for region in analysis.regions}
    return {region: values for region, values in every.items() if values}


def _within(analysis: Result, names: list[str]) -> str:
    """Nothing, if these are all the regions."""
    if len(names) == len(analysis.regions):
        return ""
    return f" in {series(names) if len(names) <= 3 else counted(len(names), 'region')}"


def _region_test(analysis: Result) -> Check:
    title, tests = "More than noise", _diagnostics(analysis, "region_test")
    if untested := [region.name for region in analysis.regions if region.name not in tests]:
        return Check(title, "skipped", f"Not tested{_within(analysis, untested)}.")
    rejected = [name for name, test in tests.items() if test["rejected"]]
    p = span((tests[name]["p_value"] for name in rejected or tests), 2)
    if not rejected:
        return Check(title, "neutral", f"No: the differences are no larger than noise gives (p = {p}).")
    rest = " Elsewhere nothing is called." if len(rejected) < len(tests) else ""
    return Check(title, "good", f"Yes{_within(analysis, rejected)} (p = {p}).{rest}")


def _false_discoveries(analysis: Result) -> Check:
    title, rate = "False discoveries", analysis.model.fdr
    calling = {one.name: expected_fdp(one, rate) for one in analysis.regions if one.decision.separated.any()}
    if not calling:
        return Check(title, "neutral", "None, since nothing is called.")
    if unchecked := [name for name, share in calling.items() if share is None]:
        text = f"Not checked on this noise{_within(analysis, unchecked)}, so they may exceed {percent(rate)}."
        return Check(title, "skipped", text)
    worst = max(share or 0 for share in calling.values())
    if not _diagnostics(analysis, "dispersion"):
        return Check(title, "neutral", f"About {percent(worst)} if the first level's variances are right.")
    text = f"About {percent(worst)} in refits on this noise, for a target of {percent(rate)}."
    if _diagnostics(analysis, "confirmation"):
        text += " Chance patches that a few participants share can add to that."
    return Check(title, "good" if worst <= rate else "caution", text)


def _replication(analysis: Result) -> list[Check]:
    """Nothing, if there was no second run to hold out, or nothing to call."""
    counts = list(_diagnostics(analysis, "replication").values())
    if not (calls := sum(one["calls"] for one in counts)):
        return []
    share, noun = sum(one["kept_sign"] for one in counts) / calls, analysis.replicates.noun
    held_out = "a part of the run" if noun == RUN_PART else f"some {noun}s"
    rate = "" if counts[0]["fdr"] == analysis.model.fdr else f" at a rate of {percent(counts[0]['fdr'])}"
    text = (
        f"{percent(share)} of the calls made{rate} without {held_out} kept their sign in "
        f"{'it' if noun == RUN_PART else 'them'}; noise would give 50%."
    )
    return [Check("Replication", "good" if share >= LOW_REPLICATION else "caution", text)]


def _noise(analysis: Result) -> Check:
    title, dispersions = "Noise", list(_diagnostics(analysis, "dispersion").values())
    if not dispersions:
        return Check(title, "skipped", "Not measured: the first level's variances are taken on trust.")
    replicate = analysis.replicates.noun
    factors = np.array([one.run_factors for one in analysis.regions if one.run_factors])  # (regions, runs, 2)
    text = f"The {replicate}s scatter {span(one['region'] for one in dispersions)} times as much as predicted"
    if bad := int(factors[..., 1].any(axis=0).sum()):
        return Check(title, "caution", f"{text}, and {counted(bad, replicate)} far more than the others.")
    wide = np.median(factors[..., 0], axis=1).max() > BAD_REGION
    return Check(title, "caution" if wide else "good", f"{text} (corrected).")


def _convergence(analysis: Result) -> Check:
    title, states = "Convergence", _diagnostics(analysis, "convergence")
    if not states:
        return Check(title, "skipped", "Not assessed.", "convergence")
    rhats, sizes = (
        [value for state in states.values() for value in state[key].values() if value is not None]
        for key in ("rhat", "ess")
    )
    figures = [f"R-hat {max(rhats):.2f}"] if rhats else []
    figures += [f"{min(sizes):,.0f} effective draws" if sizes else "too few draws to judge"]
    if overlaps := [state["overlap"] for state in states.values() if state.get("overlap") is not None]:
        figures = [f"the chains share {percent(min(overlaps))} of their calls"]
    failed = [name for name, state in states.items() if not state["converged"]]
    verdict = f"Not reached{_within(analysis, failed)}" if failed else "Reached"
    return Check(title, "caution" if failed else "good", f"{verdict}: {', '.join(figures)}.", "convergence")


def _design(analysis: Result) -> Check:
    runs = analysis.runs
    inflation = max(value for run in runs for value in (0, *run.collinearity.values()) if value is not None)
    trials = [sum(run.trial_counts[level] for run in runs) for level in analysis.levels]
    lacking = sum(None in run.collinearity.values() for run in runs)
    noun = "trial" if max(trials) == 1 else "trials"
    text = f"{span(trials)} {noun} of each level; variance inflation up to {number(inflation, 2)}."
    if lacking:
        text += f" A level is missing from {counted(lacking, 'run')}."
    return Check("Design", "caution" if lacking or inflation > HIGH_COLLINEARITY else "good", text, "runs")


def _coverage(analysis: Result) -> Check:
    shares = {one.name: one.coverage * len(one.sites) / (len(one.sites) + one.dropped) for one in analysis.regions}
    name = min(shares, key=shares.__getitem__)
    text = f"{percent(shares[name])} of {name} was fitted{'' if len(shares) == 1 else ', the least of any region'}."
    if shares[name] == 1:
        text = f"All of {name if len(shares) == 1 else 'every region'} was fitted."
    return Check("Coverage", "good" if shares[name] >= LOW_COVERAGE else "caution", text, "coverage")
