"""A run's design matrix, and what it can estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bids_lhmrpf.glm.regressors import RESPONSE_SECONDS, hrf_terms, response

Trials = tuple[NDArray, NDArray]  # onsets and durations, in seconds
Modulator = tuple[NDArray, NDArray, NDArray]  # and each trial's height

MIN_DEGREES_OF_FREEDOM = 5
HIGH_COLLINEARITY = 10.0  # the usual bound on a variance inflation factor
_RANK_TOLERANCE = 1e-7  # on columns of unit length; tables are written with limited digits
_MAX_INFLATION = 1e8
_UNSEEN = 0.01  # of a trial's peak response


class DesignError(ValueError):
    """The design cannot estimate what is asked of it."""


@dataclass(frozen=True)
class Design:
    """The columns of one run's GLM. Those of the levels that the run has come first.

    Attributes:
        matrix: (volumes, columns), with a row for every volume, fitted or not.
        columns: Unique names.
        kinds: For each column: level, control, confound, drift or constant.
        present: (levels,), whether the run says anything about each level.
        kept: (volumes,), whether each volume is fitted.
        collinearity: (levels,), variance inflation factors; NaN for a level that is not present.
    """

    matrix: NDArray[np.float64]
    columns: tuple[str, ...]
    kinds: tuple[str, ...]
    present: NDArray[np.bool_]
    kept: NDArray[np.bool_]
    collinearity: NDArray[np.float64]
    degrees_of_freedom: int


def build_design(
    levels: Mapping[str, Trials],
    controls: Mapping[str, Trials | Modulator],
    confounds: Mapping[str, NDArray],
    drift: Mapping[str, NDArray],
    frame_times: NDArray,
    kept: NDArray[np.bool_],
    hrf: str = "glover",
) -> Design:
    """Assemble the columns, and raise ``DesignError`` unless every level that the run has can be estimated."""
    of_levels, others, present = [], [], []
    for position, (name, (onsets, durations, *heights)) in enumerate([*levels.items(), *controls.items()]):
        main, *derivatives = response(onsets, durations, frame_times, hrf, *heights).T
        is_level = position < len(levels) and _seen(main[kept], (onsets, durations), hrf)
        present.append(is_level)
        if is_level:
            of_levels.append((name, "level", main))
        elif main[kept].any():
            others.append((name, "control", main))
        for term, values in zip(hrf_terms(hrf)[1:], derivatives, strict=True):
            if main[kept].any():
                others.append((f"{name}_{term}", "control", _orthogonal(values, main, kept)))
    others += [(name, "confound", values) for name, values in confounds.items()]
    others += [(name, "drift", values) for name, values in drift.items()]
    names, kinds, columns = zip(*of_levels, *others, ("constant", "constant", np.ones(len(kept))), strict=True)
    names, matrix, has = _unique(names, kinds), np.column_stack(columns), np.array(present[: len(levels)])

    freedom = int(kept.sum()) - column_basis(matrix[kept]).shape[1] if kept.any() else 0
    if freedom < MIN_DEGREES_OF_FREEDOM:
        raise DesignError(
            f"{kept.sum()} volumes are left to fit {len(names)} columns, which leaves {freedom} degrees of freedom "
            f"where {MIN_DEGREES_OF_FREEDOM} are needed. Censor less, model fewer columns, or leave the run out."
        )
    collinearity = np.full(len(levels), np.nan)
    collinearity[has] = _inflation(matrix[kept], names, len(of_levels))
    return Design(matrix, names, kinds, has, kept, collinearity, freedom)


def column_basis(matrix: NDArray) -> NDArray[np.float64]:
    """An orthonormal basis of the columns' span, whatever their units. Its width is their rank."""
    return linalg.orth(_unit_columns(matrix), rcond=_RANK_TOLERANCE)


def _unit_columns(matrix: NDArray) -> NDArray[np.float64]:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1)


def _seen(fitted: NDArray, trials: Trials, hrf: str) -> bool:
    """Whether the fitted volumes catch more than a trace of the response to these trials."""
    if not len(trials[0]):
        return False
    alone = response(np.zeros(1), trials[1].min(keepdims=True), np.arange(RESPONSE_SECONDS), hrf)[:, 0]
    return bool(np.abs(fitted).max(initial=0) > _UNSEEN * alone.max())


def _orthogonal(values: NDArray, main: NDArray, kept: NDArray[np.bool_]) -> NDArray:
    """A derivative with nothing left of its main response, which keeps its meaning that way."""
    return values - main * (values[kept] @ main[kept]) / (main[kept] @ main[kept])


def _unique(names: Sequence[str], kinds: Sequence[str]) -> tuple[str, ...]:
    """A trial type may be called ``constant`` or ``trans_x``. The later column then gives way."""
    unique: dict[str, None] = {}
    for name, kind in zip(names, kinds, strict=True):
        while name in unique:
            name = f"{name} ({kind})"
        unique[name] = None
    return tuple(unique)


def _inflation(matrix: NDArray, names: Sequence[str], levels: int) -> list[float]:
    """For each level's column, its variance over what is left of it once the other columns are fitted."""
    unit = _unit_columns(matrix)
    nuisance = column_basis(unit[:, levels:])
    cleaned = unit[:, :levels] - nuisance @ (nuisance.T @ unit[:, :levels])
    factors, faults = [], []
    for level in range(levels):
        rest = np.delete(cleaned, level, axis=1)
        rest = rest[:, np.linalg.norm(rest, axis=0) > _RANK_TOLERANCE]
        left = np.sum((cleaned[:, level] - rest @ np.linalg.lstsq(rest, cleaned[:, level])[0]) ** 2)
        if left * _MAX_INFLATION > 1:
            factors.append(len(unit) * unit[:, level].var() / left)
            continue
        weights = np.abs(np.linalg.lstsq(np.delete(unit, level, axis=1), unit[:, level], rcond=_RANK_TOLERANCE)[0])
        culprits = np.delete(np.array(names), level)[weights > 0.01 * weights.max()]
        faults.append(f"level {names[level]!r} cannot be estimated: it is a combination of {', '.join(culprits)}")
    if faults:
        raise DesignError(
            "; ".join(faults) + ". Merge them with --levels NAME=A,B, or drop the columns that repeat it."
        )
    return factors
