"""The calibrated preset: correct the covariances, test the region, choose the prior, and sample to convergence."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.calibration.dispersion import estimate_dispersion
from bids_lhmrpf.model.calibration.noise import resample_noise
from bids_lhmrpf.model.calibration.prior_choice import Candidate, PriorSearch, best_first, refits_needed
from bids_lhmrpf.model.calibration.region_test import run_region_test
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.evidence import Evidence, pool
from bids_lhmrpf.model.field import Field
from bids_lhmrpf.model.options import Prior, Schedule
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Request
from bids_lhmrpf.model.stopping import assess, run_until_converged

SCHEDULE = Schedule(iterations=1200, burn_in=400, thin=4, chains=4)
_CAP, _SMALL_REGION, _SMALL_REGION_CAP = 6000, 5000, 25_200  # sweeps of each chain; nodes; sweeps
_TWO_PHASES = 0.05  # chains that disagree on this share of pairs have stayed where they started
BAD_RUN, BAD_REGION = 2.0, 3.0  # times the other runs' dispersion; and times the reported variance


@dataclass
class _Notes:
    diagnostics: dict[str, Any] = field(default_factory=lambda: {"skipped": []})
    warnings: list[str] = field(default_factory=list)

    def skip(self, sentence: str, warn: bool = True) -> None:
        self.diagnostics["skipped"].append(sentence)
        if warn:
            self.warnings.append(sentence)


def fit_calibrated(request: Request) -> Posterior:
    notes, options = _Notes(), request.options
    test_seed, noise_seed, search_seed, chain_seed = np.random.SeedSequence(options.seed).spawn(4)
    evidence = pool(request.effects, request.covariances)  # first, because it checks the arrays
    noises: list[NDArray] = []
    factors = _correct_covariances(request, notes)
    if factors is not None:
        evidence = pool(request.effects, request.covariances, factors)
        if _anything_differs(request, factors, test_seed, notes):
            noises = _own_noise(request, evidence, factors, noise_seed, notes)

    new_search = partial(PriorSearch, evidence, request.graph, options.tau, request.runner, search_seed)
    search = new_search()
    if noises:
        candidates = search.run(noises, options.fdr)
        if share := search.share_worth_setting_aside(best_first(candidates)[0]):
            other = new_search(share)
            others = other.run(noises, options.fdr)
            if best_first(others)[0].calls > best_first(candidates)[0].calls:
                search, candidates = other, others
        priors = [candidate.prior for candidate in best_first(candidates)]
        posterior = _sample(request, search.field, priors, chain_seed, notes)
        _note_prior(candidates, posterior.settings["phi"], options.fdr, notes)
        notes.diagnostics["prior"]["share_set_aside"] = search.share_set_aside
    else:
        prior = search.prior() if options.phi is None else replace(search.prior(), phi=options.phi)
        posterior = _sample(request, search.field, [prior], chain_seed, notes)
    return replace(posterior, diagnostics=notes.diagnostics, warnings=tuple(notes.warnings))


def _correct_covariances(request: Request, notes: _Notes) -> NDArray | None:
    """The factor for each run's covariances, or None if the runs give no measure of the noise."""
    dispersion = estimate_dispersion(request.effects, request.covariances)
    if dispersion is None:
        cause = (
            "There is only one run"
            if len(request.effects) == 1
            else "No difference between levels scatters from run to run"
        )
        notes.skip(
            f"{cause}, so the dispersion, the region test and the choice of prior were skipped. The covariances are "
            "taken on trust, and the false discovery rate may be higher than stated."
        )
        return None
    notes.diagnostics["dispersion"] = {
        "region": dispersion.region,
        "applied": dispersion.applied,
        "runs": [None if np.isnan(value) else value for value in dispersion.runs.tolist()],
        "run_weights": dispersion.run_weights.tolist(),
    }
    ratios = dispersion.factors / np.median(dispersion.factors)
    for run in np.flatnonzero(ratios > BAD_RUN):
        notes.warnings.append(
            f"Run {run + 1} of {len(ratios)} scatters {ratios[run]:.1f} times as much as the others, for its reported "
            "variance. It was weighted down; check its data."
        )
    if np.median(dispersion.factors) > BAD_REGION:
        notes.warnings.append(
            f"The runs scatter {dispersion.region:.1f} times as much as their covariances predict. This was corrected "
            "for, but it can mean that the first level misses something."
        )
    if dispersion.region < dispersion.applied / BAD_REGION and dispersion.applied < 1:
        notes.warnings.append(
            f"The runs scatter only {dispersion.region:.2g} times as much as their covariances predict, so differences "
            "may be missed. Check that the covariances are variances, in the effects' units squared."
        )
    return dispersion.factors


def _anything_differs(request: Request, factors: NDArray, seed: np.random.SeedSequence, notes: _Notes) -> bool:
    rng = np.random.default_rng(seed)
    test = run_region_test(request.effects, request.covariances, factors, request.graph, rng)
    if test is None:
        notes.skip(
            "The region test was skipped, because the runs differ in which levels they have, or where. "
            "Noise alone could give a few calls."
        )
        return True
    notes.diagnostics["region_test"] = asdict(test)
    if not test.rejected:
        notes.warnings.append(
            f"Nothing is called: the region's differences are no larger than noise gives (p = {test.p_value:.2g})."
        )
        notes.skip("No prior was chosen, because the region test found nothing to choose it for.", warn=False)
    return test.rejected


def _own_noise(
    request: Request, evidence: Evidence, factors: NDArray, seed: np.random.SeedSequence, notes: _Notes
) -> list[NDArray]:
    """Noise to try priors on; none if no prior is to be chosen."""
    if request.options.phi is not None:
        notes.skip("The prior was given, not chosen, so its false discovery rate on this noise was not checked.")
        return []
    count, rng = refits_needed(request.graph.nodes), np.random.default_rng(seed)
    noises = resample_noise(request.effects, request.covariances, factors, evidence, count, rng)
    if not noises:
        notes.skip(
            "The choice of prior was skipped, because what is known of a level comes from only one run. The false "
            "discovery rate on this noise was not checked."
        )
    return noises


def _sample(
    request: Request, packed: Field, priors: list[Prior], seed: np.random.SeedSequence, notes: _Notes
) -> Posterior:
    """Under the first of the priors at which split and joined starts meet."""
    schedule = request.schedule
    cap = max(schedule.iterations, _CAP if request.graph.nodes > _SMALL_REGION else _SMALL_REGION_CAP)
    if request.options.iterations is not None:
        cap = schedule.iterations
    for prior in priors:
        target = Target(packed, prior, request.sampler, request.groups)
        jobs = target.jobs(schedule, seed)
        request.runner.run(jobs)
        chains = [chain for chain, _ in jobs]
        state = assess(target, chains, schedule.iterations, cap)
        if (state.disagreement or 0) < _TWO_PHASES:
            break
    schedule, state = run_until_converged(target, chains, schedule, state, request.runner)
    notes.diagnostics["convergence"] = asdict(state)
    notes.warnings += state.warnings()
    return replace(target.summarise(chains), settings=target.describe(schedule, request.options.seed))


def _note_prior(candidates: list[Candidate], phi: float, fdr: float, notes: _Notes) -> None:
    chosen = next(candidate for candidate in candidates if candidate.prior.phi == phi)
    notes.diagnostics["prior"] = {
        "phi": chosen.prior.phi,
        "tau": chosen.prior.tau,
        "rate_factor": chosen.rate_factor,
        "expected_fdp": chosen.fdp,
        "candidates": [_describe(candidate) for candidate in candidates],
    }
    if chosen.fdp > fdr:
        notes.warnings.append(
            f"No prior kept the false discovery rate at {fdr:g} on this noise. Expect about {chosen.fdp:.0%} of the "
            "calls to be false."
        )


def _describe(candidate: Candidate) -> dict[str, Any]:
    figures = asdict(candidate)
    prior = figures.pop("prior")
    a, b = prior["smoothness_prior"]
    return {"phi": prior["phi"], "tau": float(prior["tau"]), "smoothness": b / a, **figures}
