"""What the commands do around ``analyse``: checking its options, and saying in the log how it went."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.model.fitting import check_options
from bids_lhmrpf.settings import Execution, ModelSettings

logger = logging.getLogger(__name__)


def check_model(model: ModelSettings, levels: int | None = None) -> None:
    try:
        check_options(model, levels)
    except ValueError as error:
        raise UsageError(str(error)) from None


def running(execution: Execution) -> dict[str, Any]:
    """The keywords of ``analyse`` that change no result."""
    return {"threads": execution.nprocs, "progress": None if execution.progress else False}


def log_result(result: Result) -> None:
    """Warnings name the analysis too, since with -q they stand alone."""
    for region in result.regions:
        posterior = region.posterior
        skipped = [text for text in posterior.diagnostics.get("skipped", ()) if text not in posterior.warnings]
        steps = _diagnostics(posterior.diagnostics, posterior.settings, result.replicates.noun)
        for line in [*steps, *skipped, *_findings(region)]:
            logger.info("%s: %s", region.name, line)
        subject = f"{names.stem(result.entities)}, {region.name}: " if result.entities else ""
        for warning in posterior.warnings:
            logger.warning("%s%s", subject, warning)


def _diagnostics(diagnostics: dict[str, Any], settings: dict[str, Any], replicate: str) -> Iterator[str]:
    if dispersion := diagnostics.get("dispersion"):
        yield f"dispersion {_number(dispersion['region'])}; by {replicate} {_numbers(dispersion['runs'])}"
    if offset := diagnostics.get("offset_set_aside"):
        yield f"subtracted from each level as broad noise, in standard errors: {_numbers(offset)}"
    if test := diagnostics.get("region_test"):
        verdict = "something differs" if test["rejected"] else "no more than noise, so nothing is called"
        yield f"region test p = {_number(test['p_value'])}: {verdict}"
    prior = f"prior phi = {_number(settings['phi'])}, tau = {_number(settings['tau'])}"
    if "pull" in settings:
        prior = f"{settings['prior']} {prior}, pull {_number(settings['pull'])}"
    expected = diagnostics.get("prior", {}).get("expected_fdp")
    yield prior + ("" if expected is None else f", with an expected false discovery proportion of {_number(expected)}")
    if (counts := diagnostics.get("replication")) and counts["calls"]:
        yield f"{counts['kept_sign'] / counts['calls']:.0%} of the calls made without some data kept their sign in them"
    if convergence := diagnostics.get("convergence"):
        verdict = {True: "converged", False: "not converged", None: "convergence unknown"}[convergence["converged"]]
        if convergence.get("overlap") is not None:
            verdict = "the calls settled" if convergence["converged"] else "the calls had not settled"
        yield (
            f"{verdict} after {convergence['sweeps']} sweeps; R-hat {_numbers(list(convergence['rhat'].values()))}; "
            f"effective samples {_numbers(list(convergence['ess'].values()), '.0f')}"
        ) + (
            ""
            if convergence["disagreement"] is None
            else f"; chains disagree on {convergence['disagreement']:.2%} of pairs"
        )
    if counts := diagnostics.get("confirmation"):
        yield f"{counts['confirmed']:,} of the model's {counts['called']:,} calls are confirmed"


def _findings(region: RegionResult) -> Iterator[str]:
    for method, decision in region.decisions.items():
        differing = int(decision.separated.any(axis=1).sum())
        yield f"{method} tells levels apart at {differing:,} nodes; {decision.merged_share:.1%} needed merging"


def _number(value: float | None, form: str = ".3g") -> str:
    return "n/a" if value is None else format(value, form)


def _numbers(values: Sequence[float | None], form: str = ".3g") -> str:
    return ", ".join(_number(value, form) for value in values)
