"""The methods text's sentences about the model, its calibration, the sampling and the decision.

With ``own_values`` they give what was chosen from these data. Without, they give the rule, and so hold for a study.
"""

from collections.abc import Callable, Iterator
from typing import Any

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.model.calibration.region_test import LEVEL
from bids_lhmrpf.model.decision import nominal_rate
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import RUN_PART
from bids_lhmrpf.model.stopping import LARGEST_DISAGREEMENT, LARGEST_RHAT, LEAST_ESS, LEAST_OVERLAP
from bids_lhmrpf.report.methods import first_release
from bids_lhmrpf.report.methods.first_level import node_noun
from bids_lhmrpf.report.wording import counted, number, percent, series


def model(analysis: Result, own_values: bool) -> Iterator[str]:
    names, noun = [region.name for region in analysis.regions], node_noun(analysis)
    regions = f"the region {names[0]}" if len(names) == 1 else f"each of the regions {series(names)}"
    yield (
        f"In {regions}, the estimates and their covariances were modelled with a local hidden Markov random partition "
        "field (Moya et al.). At each location it divides the conditions into blocks with equal effects, and it shares "
        f"both the partition and the effects between neighbouring {noun}."
    )
    if "vertices" in noun:
        yield "Its use on the cortical mesh goes beyond the paper."
    yield from _calibration(analysis, own_values)
    yield from _prior(analysis, own_values)
    yield from _sampling(analysis, own_values)
    yield from _decision(analysis, own_values)


def _has(analysis: Result, diagnostic: str) -> bool:
    return any(diagnostic in region.posterior.diagnostics for region in analysis.regions)


def _is_calibrated(analysis: Result) -> bool:
    return bool(analysis.model.preset == "calibrated")


def _by_region(analysis: Result, describe: Callable[[Posterior], str]) -> str:
    """One phrase if all regions agree, and otherwise each with its regions."""
    regions: dict[str, list[str]] = {}
    for region in analysis.regions:
        regions.setdefault(describe(region.posterior), []).append(region.name)
    if len(regions) == 1:
        return next(iter(regions))
    return "; ".join(f"{phrase} in {series(names)}" for phrase, names in regions.items())


def _calibration(analysis: Result, own_values: bool) -> Iterator[str]:
    replicate, earlier = analysis.replicates.noun, first_release.calibrated_by_it(analysis)
    if not _has(analysis, "dispersion") and (earlier or not _is_calibrated(analysis)):
        why = f", for want of repeated {replicate}s" if earlier else ", as in the paper"
        yield f"The covariances were taken as known, and the false discovery rate was not checked on the noise{why}."
        return
    if replicate == RUN_PART:
        yield "The one run was split in time, and its parts were treated as runs."
    if _has(analysis, "dispersion"):
        yield "The fit was calibrated on the data's own noise, which goes beyond the paper."
        dispersions = _by_region(analysis, lambda fit: number(fit.diagnostics.get("dispersion", {}).get("region")))
        yield (
            f"The covariances were scaled, {replicate} by {replicate}{'' if earlier else ' and place by place'}, by "
            f"the dispersion: the scatter of the conditions' differences between {replicate}s over that predicted"
            f"{f' ({dispersions})' if own_values else ''}."
        )
    else:
        yield (
            f"For want of repeated {replicate}s, the covariances were taken as known, and the fit was calibrated on "
            "simulated noise as smooth as the data, which goes beyond the paper."
        )
    if _has(analysis, "region_test"):
        tests = _by_region(analysis, lambda fit: _p_value(fit.diagnostics.get("region_test")))
        yield (
            "Nothing was called in a region unless a test of its largest difference, allowing for all locations, "
            f"rejected pure noise at the level {LEVEL:g}{f' ({tests})' if own_values else ''}."
        )


def _p_value(test: dict[str, Any] | None) -> str:
    return f"p = {number(test['p_value'], 2)}" if test else "not tested"


def _prior(analysis: Result, own_values: bool) -> Iterator[str]:
    asked = analysis.settings["model"]
    values = _by_region(analysis, lambda fit: f"phi = {fit.settings['phi']:g} and tau = {fit.settings['tau']:g}")
    if not _is_calibrated(analysis):
        published = asked["phi"] is None and asked["tau"] is None
        yield f"The partition prior was {'the published one, ' * published}{values}."
        return
    given = " and ".join(f"{name} = {asked[name]:g}" for name in ("phi", "tau") if asked[name] is not None)
    if first_release.calibrated_by_it(analysis):
        # A study's text must not depend on whether this participant's region test found anything.
        would = _has(analysis, "dispersion") and asked["phi"] is None and not own_values
        yield from first_release.choice_of_prior(analysis, would or _has(analysis, "prior"))
    else:
        yield from _choice_of_prior(analysis, given, own_values)
        values = _by_region(analysis, _chosen)
    if own_values or None not in (asked["phi"], asked["tau"]):
        yield f"The prior was {values}." if own_values else f"The partition prior was {given}."


def _choice_of_prior(analysis: Result, given: str, own_values: bool) -> Iterator[str]:
    replicate, held = analysis.replicates.noun, f" (with {given} held fixed)" * bool(given)
    yield (
        "The field was fitted to the differences between conditions, in units of each location's standard error. The "
        "response shared by all conditions was set aside, smoothed by itself, and added back."
    )
    if _has(analysis, "dispersion"):
        judge, noise = f"held-out {replicate}s", "the data's own noise, made by flipping the signs of residuals,"
    else:
        judge, noise = "a copy of the data with other noise; data that varied broadly got a fixed prior", "that noise"
    yield (
        f"The partition prior{held} and the amount of smoothing were those of a small family that best predicted "
        f"{judge}. The family's firm priors also allow for noise that neighbours share."
    )
    current = "noise_inflation" in analysis.regions[0].posterior.settings  # release 0.2 did neither of what follows
    if current:
        yield "The others let the effects be rougher where the differences around them are larger."
    yield (
        f"The threshold was set by adding {noise} to a known truth taken from a fit, fitting again, and counting the "
        "false calls."
    )
    if current and (_has(analysis, "offset_set_aside") if own_values else not _has(analysis, "dispersion")):
        yield (
            f"{'Where' if own_values else 'If'} the data varied broadly, up to half of each condition's shift over the "
            "whole region was put down to noise and subtracted. The threshold could then be loosened to make as many "
            "calls as tests of single locations did (Benjamini and Hochberg, 1995), while the refits' false calls "
            "stayed under twice the target."
        )


def _chosen(fit: Posterior) -> str:
    return "{prior}, with phi = {phi:g}, tau = {tau:g} and a neighbours' pull of {pull:g}".format(**fit.settings)


def _sampling(analysis: Result, own_values: bool) -> Iterator[str]:
    used = analysis.regions[0].posterior.settings
    sampler = "a collapsed block Gibbs sampler, which replaces the paper's"
    if used["sampler"] == "hamming-ball":
        sampler = (
            f"the paper's Hamming ball sampler (Titsias and Yau, 2017) of radius {used['hamming_radius']}, "
            "with an added acceptance test that makes it exact"
        )
    yield f"The posterior, with the paper's conditionals mended to form one joint distribution, was drawn by {sampler}."
    open_ended = _is_calibrated(analysis) and analysis.model.iterations is None
    length = f" for {_by_region(analysis, _length)}" if own_values or not open_ended else ""
    aims = (
        f"a rank-normalised split R-hat of at most {LARGEST_RHAT:g} and an effective sample size of at least "
        f"{LEAST_ESS} (Vehtari et al., 2021) for the smoothness and the mean number of blocks"
    )
    if "pull" in used and used["chains"] > 1:
        aims = f"a Dice overlap of at least {LEAST_OVERLAP:g} between the calls of chains that started joined and split"
    if used["chains"] > 1:
        aims += f", with chains disagreeing on at most {percent(LARGEST_DISAGREEMENT)} of pairs"
    yield f"It ran in {counted(used['chains'], 'chain')}{length}, with the seed {used['seed']}."
    yield f"{'Sampling went on, up to a cap, until it reached' if open_ended else 'The aim was'} {aims}."
    if own_values and _has(analysis, "convergence"):
        yield f"This was {_by_region(analysis, _outcome)}."


def _length(fit: Posterior) -> str:
    kept = "all" if fit.settings["thin"] == 1 else f"1 in {fit.settings['thin']}"
    pilot = ", after a pilot run" * ("pull" in fit.settings)
    return "{iterations:,} sweeps ({burn_in:,} discarded, then {kept} kept)".format(kept=kept, **fit.settings) + pilot


def _outcome(fit: Posterior) -> str:
    return "met" if fit.diagnostics["convergence"]["converged"] else "not met"


def _decision(analysis: Result, own_values: bool) -> Iterator[str]:
    rate, nominal = analysis.model.fdr, ""
    if own_values and _has(analysis, "prior"):
        rates = _by_region(analysis, lambda fit: number(max(0, nominal_rate(fit.nominal_rates, rate))))
        nominal = f", for which the nominal rate was {rates}"
    yield (
        "Pairs of conditions were told apart by the Bayesian false discovery rate over all of a region's pairs "
        f"(Müller et al., 2004), with a target of {rate:g}{nominal}. Conditions that were not told apart were then "
        "merged transitively into a partition."
    )
