"""Estimates from a fitted nilearn ``FirstLevelModel``, whose regression results hold each run's whole covariance."""

import re
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import PERCENT, Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.given.assembly import Given, GivenRun, assemble
from bids_lhmrpf.inputs.images import open_image
from bids_lhmrpf.inputs.nodes import common_space
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Level
from bids_lhmrpf.spaces.sites import Sites

_NAME = "the nilearn model"
_NO_CONDITION = re.compile(r"constant|drift_\d+|.*_(derivative|dispersion)")
_CONFOUND = re.compile(
    r"(trans|rot)_?[xyz].*|[tr][xyz]|(confound_|reg|cosine_?|rp_?)\d+|.*comp_?cor.*|(csf|white_matter|global_signal).*"
    r"|framewise_displacement|.*dvars|rmsd|(motion|non_steady_state)_outlier.*|aroma.*|.*_delay_\d+|intercept",
    re.IGNORECASE,
)


def read_nilearn(model: Any, asked: Sequence[Level] = (), mask: Any = None) -> Estimates:
    if not all(getattr(model, name, None) for name in ("design_matrices_", "labels_", "results_")):
        fault = "has not been fitted" if hasattr(model, "hrf_model") else f"is of the type {type(model).__name__}"
        raise UsageError(f"The model {fault}. Give a nilearn FirstLevelModel on which fit() has been called.")
    # Asking the masker where its columns go works for volumes and surfaces, and after any resampling.
    numbers = open_image(model.masker_.inverse_transform(np.arange(1.0, len(model.labels_[0]) + 1)), _NAME)
    column_at = np.rint(np.nan_to_num(numbers.first())).astype(np.int64) - 1

    runs, every = [], dict[str, None]()
    for number, (design, labels, results) in enumerate(
        zip(model.design_matrices_, model.labels_, model.results_, strict=True), 1
    ):
        filled = np.flatnonzero(np.abs(design.to_numpy(float)).max(axis=0) > 1e-12)
        names = [trial_type(str(design.columns[index])) for index in filled]
        every |= dict.fromkeys(names)
        combine = partial(_combine, labels, results, filled, column_at)
        runs.append(GivenRun(f"run-{number}", f"run {number} of {_NAME}", names, combine))
    conditions, guessed = _conditions(model, list(every))
    if not conditions and not asked and model.hrf_model == "fir":
        raise DataError(
            "The model has FIR delays, of which no one is a condition's response. Say which to average, as in "
            "levels={'face': ['face_delay_2', 'face_delay_3'], ...}."
        )
    guess = f"The design was given whole, and these columns are taken as conditions: {listing(conditions)}."
    response = f" and the response {model.hrf_model!r}" if isinstance(model.hrf_model, str) and not guessed else ""
    given = Given(
        name=_NAME,
        space=common_space([numbers]),
        runs=runs,
        sites=lambda: np.flatnonzero(column_at >= 0),
        origin=Origin(
            methods=(
                f"They came from a general linear model in nilearn {version('nilearn')}, with the noise model "
                f"{model.noise_model!r}{response}. Each run's covariance of the estimates was nilearn's own.",
            ),
            units=PERCENT if model.signal_scaling is not False and model.signal_scaling == 0 else None,
        ),
        others=[name for name in every if name not in conditions],
        smoothing=float(np.mean(getattr(model.masker_, "smoothing_fwhm", None) or 0)) or None,
        warnings=[f"{guess} Choose others with levels."] if guessed and not asked else [],
    )
    return assemble(given, asked, mask)


def _conditions(model: Any, columns: Sequence[str]) -> tuple[list[str], bool]:
    """The columns that are conditions, and whether that is a guess from their names."""
    types = {trial_type(str(name)) for name in getattr(model, "_reporting_data", {}).get("trial_types", ())}
    if known := [name for name in columns if name in types]:
        return known, False
    return [name for name in columns if not _NO_CONDITION.fullmatch(name) and not _CONFOUND.fullmatch(name)], True


def _combine(
    labels: NDArray, results: dict[Any, Any], columns: NDArray, column_at: NDArray, weights: NDArray, sites: Sites
) -> tuple[NDArray, NDArray]:
    """nilearn fits together the voxels that share a ``label``, their rounded autocorrelation."""
    effects = np.full((len(labels) + 1, len(weights)), np.nan)  # the last row stands for all that lies outside its mask
    covariances = np.full((*effects.shape, len(weights)), np.nan)
    for label, result in results.items():
        members = np.flatnonzero(labels == label)
        effects[members] = (weights @ result.theta[columns]).T
        shape = weights @ result.cov[np.ix_(columns, columns)] @ weights.T
        covariances[members] = np.reshape(result.dispersion, (-1, 1, 1)) * (shape + shape.T) / 2
    variances = covariances[:, 0, 0]
    effects[variances < 1e-12 * np.nanmax(variances)] = np.nan  # constant voxels, whose noise is only rounding
    return effects[column_at[sites]], covariances[column_at[sites]]
