"""The calibrated preset: correct the noise, test the region, choose the prior, set the threshold, and sample."""

from dataclasses import asdict, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.model.calibration import short_fits
from bids_lhmrpf.model.calibration.broad import nodewise_calls
from bids_lhmrpf.model.calibration.correction import correct_noise
from bids_lhmrpf.model.calibration.held_out import HeldOut
from bids_lhmrpf.model.calibration.noise import inflation
from bids_lhmrpf.model.calibration.notes import Notes
from bids_lhmrpf.model.calibration.priors import FIRM_START, WARY, Family, Standardised
from bids_lhmrpf.model.calibration.threshold import RATES, count_false_calls, refits_needed
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.decision import nominal_rate
from bids_lhmrpf.model.options import Schedule
from bids_lhmrpf.model.parallel import each
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Request
from bids_lhmrpf.model.smoothing import smooth
from bids_lhmrpf.model.starts import Draw, joined_start, split_start
from bids_lhmrpf.model.stopping import run_until_converged

SCHEDULE = Schedule(iterations=1200, burn_in=400, thin=4, chains=2)  # completes one that is given in part
_UPDATES_KEPT, _FEWEST_KEPT, _MOST_KEPT = 3_000_000, 100, 800  # by each chain at first: node updates; sweeps
_DOUBLINGS = 3
_SETTLING_RATE = 0.05  # whatever rate is asked for, so that one fit serves them all


def fit_calibrated(request: Request) -> Posterior:
    options, graph, runner = request.options, request.graph, request.runner
    noise_seed, search_seed, pilot_seed, refit_seed, chain_seed = np.random.SeedSequence(options.seed).spawn(5)
    schedule, cap = _schedule(request)
    runner.expect(planned_sweeps(graph.nodes, len(request.effects), schedule), graph.nodes, "calibrating")
    notes = Notes(request.replicates, options.fdr)
    noise = correct_noise(request, np.random.default_rng(noise_seed), notes)
    evidence, scale = noise.runs.evidence, noise.runs.evidence.difference_sd
    samples = list(map(evidence.standardised, islice(noise.samples, refits_needed(graph.nodes, len(request.effects)))))

    family = Family.of(graph, evidence.mean.shape[1], inflation(samples, graph), options.phi, options.tau)
    held_out = HeldOut(noise.runs, graph, family, runner, search_seed)
    choice = WARY if noise.broad else held_out.choose() if noise.anything_differs else FIRM_START
    data, prior = Standardised(evidence, scale, graph, family, choice.kind), family.prior(choice)
    shared = smooth(graph, evidence.shared(), held_out.shared_steps())
    field = data.field(shared=shared)

    starts = each(lambda start: start(field, 1), (joined_start, split_start))
    pilots = short_fits.short_fits([(field, prior, start) for start in starts], runner, pilot_seed)
    starts, false = [Draw(*pilot.chain.last_draw()) for pilot in pilots], None
    if noise.anything_differs:
        chains = [pilot.chain for pilot in pilots]
        found = pilots[0].target.separation(chains), evidence.standardised(pilots[0].target.effects(chains))
        del chains, pilots
        false = count_false_calls(data, prior, found, samples, runner, refit_seed)
        if noise.broad:
            false = replace(false, nodewise=nodewise_calls(noise.broad, RATES))
        del found
    del data, samples  # a whole brain's are large

    def settling_rate(separation: NDArray) -> float:
        return false.thresholds(separation).at(_SETTLING_RATE) if false else -1

    target = Target(field, prior, request.sampler, request.groups, averaged=True)
    jobs = target.jobs(schedule, chain_seed, starts)
    runner.run(jobs, "sampling", graph.nodes)
    chains = [chain for chain, _ in jobs]
    schedule, state = run_until_converged(target, chains, schedule, cap, settling_rate, runner)
    posterior = target.summarise(chains)
    del jobs, chains

    rates: NDArray = np.empty((0, 2))
    if false:
        thresholds = false.thresholds(posterior.separation)
        rates = thresholds.table(noise.least_rate)
        notes.prior(family, held_out.errors, choice, thresholds)
        if noise.measured:
            notes.replication(*held_out.replication(choice, nominal_rate(rates, options.fdr)))
    runner.finish()
    smoothness = float(np.median(field.units.scale if field.units else scale) ** 2 * family.neighbours / choice.pull)
    chosen = {"prior": choice.kind.name, "pull": choice.pull, "noise_inflation": family.inflation}
    return replace(
        posterior,
        smoothness=np.full(posterior.smoothness.shape, smoothness),
        dispersion=noise.dispersion,
        nominal_rates=rates,
        settings=target.describe(schedule, options.seed) | chosen,
        diagnostics=notes.diagnostics | {"convergence": asdict(state)},
        warnings=(*notes.warnings, *state.warnings()),
    )


def first_schedule(nodes: int, chains: int = SCHEDULE.chains) -> Schedule:
    """The chains go on from the pilot's, so they need no burn-in. A small region can afford more draws."""
    kept = int(np.clip(_UPDATES_KEPT // nodes, _FEWEST_KEPT, _MOST_KEPT)) // 2 * 2
    return Schedule(iterations=kept, burn_in=0, thin=2, chains=chains)


def planned_sweeps(nodes: int, runs: int, schedule: Schedule) -> float:
    """About how many sweeps of the whole region a fit makes, over all its chains."""
    brief = HeldOut.planned_fits(nodes) + 2 + 1.5 * refits_needed(nodes, runs)
    return brief * short_fits.SWEEPS + schedule.chains * schedule.iterations


def _schedule(request: Request) -> tuple[Schedule, int]:
    """The first round, and the most sweeps of each chain. Given ``iterations``, there is no second."""
    options, schedule = request.options, request.schedule
    if (options.iterations, options.burn_in, options.thin) == (None, None, None):
        schedule = first_schedule(request.graph.nodes, schedule.chains)
    kept = schedule.iterations - schedule.burn_in
    return schedule, schedule.iterations + (2 ** (_DOUBLINGS + 1) - 2) * kept * (options.iterations is None)
