"""The simulation study: add noise to a known truth, and score how well each method recovers it."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bids_lhmrpf.baselines.methods import check_method
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.derivatives.provenance import file_digest
from bids_lhmrpf.derivatives.tables import encode_table
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.settings import COMPARISONS, Comparison, Execution, ModelSettings
from bids_lhmrpf.simulation import truths
from bids_lhmrpf.simulation.fields import noise_field
from bids_lhmrpf.simulation.score_table import format_scores
from bids_lhmrpf.simulation.study_figures import draw_figures
from bids_lhmrpf.simulation.trials import Trial, run_trial, simulate_runs
from bids_lhmrpf.simulation.truths import Truth

_PRINTED = ("partition_error", "validity", "accuracy", "precision", "recall", "f1", "fdr", "fpr", "fnr")

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Study:
    """``None`` leaves a value to each truth. With no comparison methods, all that suit the region are run."""

    scenes: tuple[str, ...] = ()
    analyses: tuple[Path, ...] = ()  # stored fits, or folders that hold them
    replicates: int = 1
    runs: int | None = None
    noise_correlation: float | None = None
    voxel_size: float = 2.0  # mm, of the scenes
    model: ModelSettings = field(default_factory=ModelSettings)
    comparison: Comparison = field(default_factory=Comparison)


@dataclass(frozen=True, eq=False)
class Outcome:
    """All replicates of one truth.

    Attributes:
        scores: A row for each replicate and method.
        error_shares: By method, the replicates' mean of ``Trial.error_shares``.
        fits: Each replicate's settings, diagnostics and warnings.
        figures: PNG files by kind. The maps show the first replicate.
    """

    name: str
    scores: pd.DataFrame
    error_shares: dict[str, NDArray]
    fits: list[dict[str, Any]]
    figures: dict[str, bytes]

    @property
    def mean_scores(self) -> dict[str, dict[str, float]]:
        means = self.scores.drop(columns="replicate").groupby("method", sort=False).mean()
        return {str(method): dict(zip(means.columns, row, strict=True)) for method, row in means.iterrows()}


def run_study(study: Study, execution: Execution) -> str:
    """Write the tables and figures, and return the scores as text."""
    fits = truths.find_fits(study.analyses)
    settings = asdict(study) | {"analyses": {fit.name: file_digest(fit) for fit in fits}}
    folder = ToolFolder(execution.output_dir, "study", settings)
    folder.claim(execution.overwrite)
    outcomes = [_replicate(truth, study, execution) for truth in _truths(study, fits)]
    figures = {f"{outcome.name}_{kind}.png": data for outcome in outcomes for kind, data in outcome.figures.items()}
    folder.publish(_tables(outcomes) | figures, {outcome.name: outcome.fits for outcome in outcomes})
    return "\n\n".join(f"{outcome.name}\n{format_scores(outcome.mean_scores, _PRINTED)}" for outcome in outcomes)


def _truths(study: Study, fits: list[Path]) -> Iterator[Truth]:
    """One at a time, since each holds every run's covariances."""
    for path in fits:
        yield truths.fit_truth(path, study.runs)
    for name in study.scenes:
        yield truths.scene_truth(name, study.runs, study.voxel_size)


def _replicate(truth: Truth, study: Study, execution: Execution) -> Outcome:
    scores, shares, fits, first = [], [], [], None
    for number, trial in enumerate(_trials(truth, study, execution), 1):
        first = first or trial
        scores += [{"replicate": number, "method": method, **trial.scores(method)} for method in trial.decisions]
        shares.append({method: trial.error_shares(method) for method in trial.decisions})
        fits.append({name: getattr(trial.posterior, name) for name in ("settings", "diagnostics", "warnings")})
    assert first is not None
    for warning in dict.fromkeys(warning for fit in fits for warning in fit["warnings"]):
        logger.warning("%s: %s", truth.name, warning)
    mean_shares = {method: np.mean([share[method] for share in shares], axis=0) for method in first.decisions}
    return Outcome(truth.name, pd.DataFrame(scores), mean_shares, fits, draw_figures(first, mean_shares))


def _trials(truth: Truth, study: Study, execution: Execution) -> Iterator[Trial]:
    comparison = replace(study.comparison, methods=tuple(_methods(truth, study.comparison.methods)))
    correlation = truth.noise_correlation if study.noise_correlation is None else study.noise_correlation
    try:
        noise = noise_field(truth.space.graph(truth.sites), correlation)
    except ValueError as error:
        raise UsageError(f"{error} Lower --noise-correlation.") from None
    for index in range(study.replicates):
        logger.info("%s: replicate %d of %d, %d nodes", truth.name, index + 1, study.replicates, len(truth.sites))
        yield run_trial(
            truth,
            simulate_runs(truth, noise, np.random.default_rng([study.model.seed, index + 1])),
            replace(study.model, seed=study.model.seed + index),
            comparison,
            threads=execution.nprocs,
            progress=None if execution.progress else False,
        )


def _methods(truth: Truth, asked: tuple[str, ...]) -> list[str]:
    methods = []
    for method in asked or COMPARISONS:
        try:
            check_method(method, truth.space.mask(truth.sites))
            methods.append(method)
        except UsageError:
            if asked:
                raise
            logger.warning("%s: %s is left out, because it needs a 3D volume.", truth.name, method)
    return methods


def _tables(outcomes: list[Outcome]) -> dict[str, bytes]:
    means: list[dict] = []
    replicates: list[dict] = []
    errors: list[dict] = []
    for outcome in outcomes:
        truth = {"truth": outcome.name}
        means += [{**truth, "method": method, **row} for method, row in outcome.mean_scores.items()]
        replicates += [{**truth, **row} for row in outcome.scores.to_dict("records")]
        errors += [
            {**truth, "method": method, "partition_error": 2 * wrong, "before_merging": before, "after_merging": after}
            for method, shares in outcome.error_shares.items()
            for wrong, (before, after) in enumerate(shares.T)
        ]
    tables = {"scores.tsv": means, "replicates.tsv": replicates, "partition_errors.tsv": errors}
    return {name: encode_table(rows) for name, rows in tables.items()}
