"""The methods text's sentences for a fit that release 0.1 calibrated."""

from collections.abc import Iterator

from bids_lhmrpf.analysis.result import Result


def calibrated_by_it(analysis: Result) -> bool:
    return analysis.model.preset == "calibrated" and "pull" not in analysis.regions[0].posterior.settings


def choice_of_prior(analysis: Result, chosen: bool) -> Iterator[str]:
    asked = analysis.settings["model"]
    if chosen:
        held = "" if asked["tau"] is None else f" (with tau held at {asked['tau']:g})"
        yield (
            f"The partition prior{held}, the amount of smoothing and the nominal rate of the decision were chosen "
            "together, by refitting a known truth that was taken from a fit, with the data's own noise added by "
            "flipping the signs of residuals. "
            "Of the priors and rates that kept the false discovery proportion of those refits within the target, "
            "those that made the most calls were taken."
        )
        yield (
            "Where the response shared by all conditions was rough, part of it was set aside during the fit and added "
            "back afterwards, if that led to more calls."
        )
    elif None in (asked["phi"], asked["tau"]):
        given = "".join(f", but with {name} = {asked[name]:g}" for name in ("phi", "tau") if asked[name] is not None)
        yield f"The partition prior was the published one, scaled to the graph and the number of conditions{given}."
    yield (
        "Unlike in the paper, the smoothness of the effects had a tight prior, set from a first fit and bounded so "
        "that neighbours could not swamp a location's own data."
    )
