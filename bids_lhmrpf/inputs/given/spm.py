"""Estimates from an SPM first level: its betas, with ``ResMS`` times ``SPM.xX.Bcov`` as their covariance."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.inputs.background import read_background
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.given.assembly import Given, GivenRun, assemble
from bids_lhmrpf.inputs.given.matlab import read_fields
from bids_lhmrpf.inputs.images import Image, open_image, single_map
from bids_lhmrpf.inputs.nodes import common_space
from bids_lhmrpf.settings import Level
from bids_lhmrpf.spaces.sites import Sites

MODEL_FILE = "SPM.mat"
_NAMES, _COVARIANCE, _BASIS, _RELEASE, _WIDTH, _HISTORY = _FIELDS = (
    "SPM.xX.name", "SPM.xX.Bcov", "SPM.xBF.name", "SPM.SPMid", "SPM.xVol.FWHM", "SPM.xY.VY.descrip"
)  # fmt: skip
_COLUMN = re.compile(r"Sn\((\d+)\) (.*?)(?:\*bf\((\d+)\))?", re.DOTALL)
_SMOOTHED = re.compile(r"conv ?\(([\d.]+), ?([\d.]+), ?([\d.]+)\)")  # what spm_smooth adds to a scan's description
_EMPTY = 1e-12  # a column's variance, relative to the median, where its regressor is all 0


def read_spm(path: Path, asked: Sequence[Level] = (), mask: Any = None) -> Estimates:
    """Images are looked for beside the file, whatever folder it says that it was made in."""
    path = path / MODEL_FILE if path.is_dir() else path
    fields = read_fields(path, _FIELDS)
    names, covariance = _design(path, fields)
    sessions, others, refused = _columns(path, names, np.diagonal(covariance))
    residual = _image(path, "ResMS", "It holds each voxel's noise, without which the betas have no variance.")
    space, used = common_space([residual]), [path, *residual.files]
    runs = [
        GivenRun(
            f"run-{number}",
            f"session {number} of {path}",
            list(columns.values()),
            partial(_combine, path, residual, covariance, list(columns), used),
        )
        for number, columns in sessions.items()
    ]
    widths = [float(width) for found in _SMOOTHED.findall(str(fields.get(_HISTORY, ""))) for width in found]
    release = re.match(r"SPM\w*", str(fields.get(_RELEASE, "")))
    constant = [_find(path, f"beta_{index + 1:04d}") for index, name in enumerate(names) if name == "Sn(1) constant"]
    given = Given(
        name=str(path),
        space=space,
        runs=runs,
        sites=lambda: np.flatnonzero(residual.first() > 0),
        origin=Origin(
            methods=(
                f"They came from a general linear model in {release[0] if release else 'SPM'}, with each session as "
                "a run. A condition's effect was the beta of its first basis function, and the covariance of the "
                "betas was SPM's own: the residual mean square times the design's covariance.",
            ),
            units="SPM's beta units",
        ),
        others=others,
        refused=refused,
        smoothing=float(np.sqrt(np.square(widths).sum() / 3)) or None,
        noise_width=float(np.cbrt(np.prod(np.nan_to_num(fields.get(_WIDTH, 0), posinf=0)))),
        background=read_background(None, filter(None, constant)),
        files=used,
    )
    return assemble(given, asked, mask)


def _design(path: Path, fields: dict[str, Any]) -> tuple[list[str], NDArray]:
    names, covariance, basis = fields.get(_NAMES), fields.get(_COVARIANCE), str(fields.get(_BASIS, "hrf"))
    if not isinstance(names, list):
        raise DataError(f"{path} holds no SPM design (SPM.xX.name). Give the SPM.mat of a first-level analysis.")
    if not isinstance(covariance, np.ndarray) or not covariance.size:
        raise DataError(f"The model in {path} has not been estimated. Run SPM's classical estimation first.")
    if covariance.shape != (len(names),) * 2 or not np.isfinite(covariance).all():
        raise DataError(f"In {path}, SPM.xX.Bcov does not fit the {len(names)} columns. Estimate the model again.")
    if re.match("finite|fir|fourier|gamma", basis, re.IGNORECASE):
        raise DataError(
            f"{path} has the basis set {basis!r}, in which no one beta is a condition's response. Use the canonical "
            "HRF, or make a contrast image for each condition and run, and give those as betas."
        )
    return names, (covariance + covariance.T) / 2


def _columns(
    path: Path, names: list[str], variances: NDArray
) -> tuple[dict[int, dict[int, str]], list[str], dict[str, str]]:
    """Each session's usable columns, with their names; which names are plain regressors; and why others are refused."""
    parsed = {index: found for index, name in enumerate(names) if (found := _COLUMN.fullmatch(name))}
    if not parsed:
        raise DataError(f"{path} has no sessions, so it is not a first-level fMRI model. Give one participant's.")
    convolved = {found[2] for found in parsed.values() if found[3]}
    sessions: dict[int, dict[int, str]] = {}
    conditions, regressors, refused = set[str](), set[str](), {}
    for index, found in parsed.items():
        session, raw, basis = found.groups()
        name, columns = trial_type(raw), sessions.setdefault(int(session), {})
        if basis is None and raw == "constant":
            refused[name] = "it is a session's mean"
        elif "*bf(" in raw:
            refused[name] = "it is a Volterra term"
        elif re.search(r"\^\d+$", raw) and any(raw.startswith(f"{other}x") for other in convolved):
            refused[name] = "it is a modulator"
        elif variances[index] <= _EMPTY * np.median(variances):
            refused.setdefault(name, "it has no events")
        elif basis in ("1", None):
            columns[index] = name
            (conditions if basis else regressors).add(name)
    return (
        sessions,
        sorted(regressors - conditions),
        {name: why for name, why in refused.items() if name not in conditions},
    )


def _combine(
    path: Path,
    residual: Image,
    covariance: NDArray,
    columns: list[int],
    used: list[Path],
    weights: NDArray,
    sites: Sites,
) -> tuple[NDArray, NDArray]:
    effects = np.zeros((len(sites), len(weights)))
    for level, place in zip(*np.nonzero(weights), strict=True):
        beta = _image(path, f"beta_{columns[place] + 1:04d}", "It holds one condition's estimates.")
        common_space([residual, beta], remedy="They must come from one estimation: run it again.")
        effects[:, level] += weights[level, place] * beta.first(sites)
        used += beta.files
    return effects, residual.first(sites)[:, None, None] * (weights @ covariance[np.ix_(columns, columns)] @ weights.T)


def _find(path: Path, stem: str) -> Path | None:
    """SPM8 and earlier write Analyze pairs, and people compress results."""
    candidates = (path.with_name(stem + ending) for ending in (".nii", ".nii.gz", ".img"))
    return next((one for one in candidates if one.exists() or one.is_symlink()), None)


def _image(path: Path, stem: str, purpose: str) -> Image:
    if (found := _find(path, stem)) is None:
        raise MissingInputError(
            f"There is no {stem}.nii beside {path}. {purpose} Copy it there, or estimate the model again in SPM."
        )
    return single_map(open_image(found, stem), "Estimate the model again in SPM.")
