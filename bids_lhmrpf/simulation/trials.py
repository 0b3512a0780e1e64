"""One simulated data set, analysed by every method."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import MODEL
from bids_lhmrpf.baselines.methods import compare
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.model.decision import Decision
from bids_lhmrpf.model.fitting import fit
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.settings import ModelSettings
from bids_lhmrpf.simulation.fields import NoiseField
from bids_lhmrpf.simulation.metrics import partition_errors, score
from bids_lhmrpf.simulation.scenes import colour_noise
from bids_lhmrpf.simulation.truths import Truth


@dataclass(frozen=True, eq=False)
class Trial:
    """``simulated`` is (runs, nodes, levels); ``decisions`` and ``effects`` are by method, the model's first."""

    truth: Truth
    simulated: NDArray
    posterior: Posterior
    decisions: dict[str, Decision]
    effects: dict[str, NDArray]

    def scores(self, method: str) -> dict[str, float]:
        error = float(np.sqrt(np.mean((self.effects[method] - self.truth.effects) ** 2)))
        return asdict(score(self.decisions[method].separated, self.truth.separated)) | {"effect_rmse": error}

    def error_shares(self, method: str) -> NDArray:
        """The share of nodes with 0, 1, 2... wrong pairs, (2, pairs + 1): before merging, and after."""
        decision, truth = self.decisions[method], self.truth.separated
        errors = (partition_errors(calls, truth) for calls in (decision.separated, separated_pairs(decision.labels)))
        return np.array([np.bincount(error // 2, minlength=truth.shape[1] + 1) for error in errors]) / len(truth)


def simulate_runs(truth: Truth, noise: NoiseField, rng: np.random.Generator) -> NDArray:
    standard = np.stack([noise.draw(len(truth.levels), rng) for _ in truth.covariances])
    return truth.effects + colour_noise(standard, truth.covariances)


def analyse(
    truth: Truth,
    simulated: NDArray,
    model: ModelSettings,
    methods: Sequence[str],
    *,
    fwhm: float,
    threads: int,
    progress: bool | None,
) -> Trial:
    graph = truth.space.graph(truth.sites)
    try:
        posterior = fit(simulated, truth.covariances, graph, **asdict(model), threads=threads, progress=progress)
    except ValueError as error:  # the arrays are sound, so an option does not suit them
        raise UsageError(f"{truth.name}: {error}") from None
    decisions, effects = {MODEL: posterior.decide(model.fdr)}, {MODEL: posterior.effects}
    smooth, mask = partial(truth.space.smooth, sites=truth.sites, fwhm_mm=fwhm), truth.space.mask(truth.sites)
    for method in methods:
        result = compare(method, simulated, truth.covariances, fdr=model.fdr, smooth=smooth, mask=mask)
        decisions[method], effects[method] = result.decision, result.effects
    return Trial(truth, simulated, posterior, decisions, effects)
