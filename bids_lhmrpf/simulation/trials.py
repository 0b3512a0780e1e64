"""One simulated data set, analysed by every method."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.analyse import analyse
from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.analysis.result import MODEL
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.labels import file_label
from bids_lhmrpf.model.decision import Decision
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.runner import Progress
from bids_lhmrpf.settings import Comparison, ModelSettings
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


def run_trial(
    truth: Truth, simulated: NDArray, model: ModelSettings, comparison: Comparison, threads: int, progress: Progress
) -> Trial:
    labels = tuple(map(file_label, truth.levels))
    estimates = Estimates(
        context=Context(levels=truth.levels, level_labels=labels, space=truth.space),
        region=truth.name,
        sites=truth.sites,
        effects=simulated,
        covariances=truth.covariances,
    )
    try:
        (region,) = analyse(estimates, model, comparison, threads=threads, progress=progress).regions
    except ValueError as error:  # the arrays are sound, so an option does not suit them
        raise UsageError(str(error)) from None
    effects = {MODEL: region.posterior.effects} | {method: one.effects for method, one in region.comparisons.items()}
    return Trial(truth, simulated, region.posterior, region.decisions, effects)
