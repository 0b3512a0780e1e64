"""Fitting with a preset, as the app does."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from bids_lhmrpf.model import paper
from bids_lhmrpf.model.calibration import preset as calibration
from bids_lhmrpf.model.decision import check_rate
from bids_lhmrpf.model.evidence import check_shapes
from bids_lhmrpf.model.graph import Graph, check_graph
from bids_lhmrpf.model.options import Groupings, Prior, Sampler, Schedule, check_count, group_numbers, resolve_seed
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Replicates, Request
from bids_lhmrpf.model.runner import Progress, Runner
from bids_lhmrpf.settings import ModelSettings

_JOINED = 2  # what a pattern asks of a pair that must share a block
_PRESETS = {
    "calibrated": (calibration.fit_calibrated, calibration.SCHEDULE),
    "paper": (paper.fit_as_published, paper.SCHEDULE),
}


def fit(
    effects: ArrayLike,
    covariances: ArrayLike,
    graph: Graph,
    *,
    preset: str = ModelSettings.preset,
    phi: float | None = None,
    tau: float | None = None,
    sampler: str = "auto",
    hamming_radius: int = ModelSettings.hamming_radius,
    chains: int | None = None,
    iterations: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    fdr: float = ModelSettings.fdr,
    groupings: Groupings | None = None,
    threads: int | None = None,
    seed: int | None = ModelSettings.seed,
    progress: Progress = None,
) -> Posterior:
    """Fit one region as the app does. Read the result's ``warnings`` before trusting it.

    The arguments are those of ``sample``, where ``None`` leaves a value to the preset, and:

    Args:
        preset: ``"calibrated"`` corrects the covariances, tests the region, lets held-out runs choose the prior, and
            samples until the calls settle (unless ``iterations`` is given). ``"paper"`` does as the paper did.
        fdr: The false discovery rate at which ``decide`` calls by default. Any other can be given to it later.

    Raises:
        ValueError: For an invalid option, or invalid arrays; the message names the node.
    """
    options = ModelSettings(
        preset, phi, tau, sampler, hamming_radius, chains, iterations, burn_in, thin, fdr, resolve_seed(seed)
    )
    return fit_with(effects, covariances, graph, options, groupings, threads, progress, Replicates())


def fit_with(
    effects: ArrayLike,
    covariances: ArrayLike,
    graph: Graph,
    options: ModelSettings,
    groupings: Groupings | None,
    threads: int | None,
    progress: Progress,
    replicates: Replicates,
    factors: Mapping[str, NDArray[np.bool_]] | None = None,
) -> Posterior:
    """``fit``, for callers that hold the options as one value, or whose replicates are not runs.

    ``factors`` marks, for each factor of a crossed design, the pairs of levels that differ in it alone.
    """
    effects, covariances = check_shapes(effects, covariances, check_graph(graph).nodes)
    levels = effects.shape[2]
    method, schedule = check_options(options, levels)
    # The chains count the draws in which all of a factor's pairs are joined, under a key that no grouping can have.
    joined = {f"\0{name}": (_JOINED * pairs).tolist() for name, pairs in (factors or {}).items()}
    groups = group_numbers(groupings, levels) | joined
    # The matrices are small: BLAS threads would only spin beside the sampler's.
    with Runner(threads, progress) as runner, threadpool_limits(1, user_api="blas"):
        request = Request(effects, covariances, graph, options, method, schedule, groups, runner, replicates)
        posterior = _PRESETS[options.preset][0](request)
    split = dict(posterior.split)
    posterior = replace(posterior, dependence={key[1:]: 1 - split.pop(key) for key in joined}, split=split)
    return replace(posterior, fdr=float(options.fdr), settings={"preset": options.preset, **posterior.settings})


def check_options(options: ModelSettings, levels: int | None = None) -> tuple[Sampler, Schedule]:
    """The sampler and the schedule that the options ask for. Raises ValueError for any that is invalid."""
    if options.preset not in _PRESETS:
        raise ValueError(f"preset must be 'calibrated' or 'paper', not {options.preset!r}.")
    Prior(options.phi or 0, options.tau or 0)
    check_rate(options.fdr)
    check_count("seed", options.seed, 0)
    sampler = Sampler(options.sampler, options.hamming_radius)
    if levels is not None:
        sampler.check_levels(levels)
    return sampler, _schedule(options, _PRESETS[options.preset][1])


def _schedule(options: ModelSettings, preset: Schedule) -> Schedule:
    """With only the iterations given, the burn-in keeps its share; with only the burn-in, the kept sweeps stay."""
    iterations, burn_in, thin = options.iterations, options.burn_in, options.thin
    for name, value, least in (("iterations", iterations, 1), ("burn_in", burn_in, 0)):
        if value is not None:
            check_count(name, value, least)
    if burn_in is None:
        burn_in = preset.burn_in if iterations is None else int(iterations) * preset.burn_in // preset.iterations
    if iterations is None:
        iterations = int(burn_in) + preset.iterations - preset.burn_in
    if thin is None:
        thin = max(1, min(preset.thin, (int(iterations) - int(burn_in)) // 100))
    return Schedule(iterations, burn_in, thin, preset.chains if options.chains is None else options.chains)
