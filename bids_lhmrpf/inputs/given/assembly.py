"""What every reader of another package's results ends with: choosing the levels and the nodes, and the checks.

A reader only describes its source, as a ``Given``. So a new format is one module, and a line where formats are listed.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Background, Context, Origin
from bids_lhmrpf.analysis.estimates import Estimates, keep_nodes
from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.given.conditions import choose_levels, level_labels, merging_hint
from bids_lhmrpf.inputs.images import short_names
from bids_lhmrpf.inputs.nodes import masked_sites
from bids_lhmrpf.inputs.smoothness import doubt_smoothness, recorded_smoothing
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MAX_RUNS
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.settings import Level
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.space import Space

UNCORRELATED = (
    "Only variances were given, so the levels' estimates are taken as uncorrelated. Where they are correlated, as "
    "with overlapping responses or a shared baseline, the errors of their differences are wrong."
)
_PROBED = 500  # nodes, at which a run's covariances are tested as a whole
_FEWEST_VALUES = 20  # from which two runs cannot agree by chance
_SINGULAR = 1e-9  # the least eigenvalue of their correlations
_CENTRED = 1e-3  # the mean over the levels, relative to their size
_MANY_LOST = 0.2
_LIKE_TRIALS = re.compile(r"(?<!\d)0\d+$|(run|trial)[\W_]?\d+$", re.IGNORECASE)  # but fingers are numbered too


@dataclass(frozen=True, eq=False)
class GivenRun:
    """One run, whose estimates are of ``types``: conditions, or trials, whose names may repeat.

    Attributes:
        source: Names its files in messages.
        combine: Takes weights, (levels, types), and sites. Gives those sums of its estimates, (sites, levels), and
            their covariances. A site with no usable estimate has NaN, or a variance of 0. None if the source
            reads its runs together.
    """

    name: str
    source: str
    types: Sequence[str]
    combine: Callable[[NDArray, Sites], tuple[NDArray, NDArray]] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Given:
    """A source of estimates.

    Attributes:
        name: For messages.
        sites: Gives those that are fitted unless the user has a mask.
        types: The order of the conditions, unless it is that in which the runs have them.
        others: Types that are no conditions unless the user names them, such as confounds.
        refused: Names that a user may try but that can be no level, each with the reason.
        smoothing: The FWHM in mm that the source records, if it records any.
        noise_width: The FWHM of its residuals in voxels, if it measured that.
        files: Those that were read. A reader may add to the list while its runs are combined.
    """

    name: str
    space: Space
    runs: Sequence[GivenRun]
    sites: Callable[[], Sites]
    origin: Origin
    types: Sequence[str] = ()
    others: Sequence[str] = ()
    refused: Mapping[str, str] = field(default_factory=dict)
    smoothing: float | None = None
    noise_width: float = 0.0
    background: Background | None = None
    files: Sequence[Path] = ()
    warnings: Sequence[str] = ()


Reading = Callable[[Sequence[GivenRun], Sequence[NDArray], Sites], tuple[NDArray, NDArray]]


def assemble(given: Given, asked: Sequence[Level] = (), mask: Any = None, read: Reading | None = None) -> Estimates:
    """A level that merges several types is their mean. ``read`` replaces the reading of one run after another."""
    if len(given.runs) > MAX_RUNS:
        raise DataError(f"{given.name} has {len(given.runs):,} runs, past the limit of {MAX_RUNS:,}. Are they trials?")
    found = given.types or dict.fromkeys(name for run in given.runs for name in run.types)
    types = [name for name in found if name not in given.others]
    levels = choose_levels(asked, types, given.name, given.others, given.refused)
    names, notes = tuple(level.name for level in levels), [*given.warnings, *given.space.warnings]
    labels = level_labels(names, f"Rename it in {given.name}, or with levels.")
    if not asked and any(map(_LIKE_TRIALS.search, types)) and (hint := merging_hint(types)):
        notes.append(f"Each numbered name is a level of its own. If they are trials or runs, merge them: {hint}.")
    weights = {run: _weights(run.types, levels) for run in given.runs}
    notes += _gaps(weights, names)
    runs = [run for run in given.runs if weights[run].any()]

    sites, mask_files = (given.sites(), ()) if mask is None else masked_sites(given.space, mask, notes.append)
    if not sites.size:
        raise DataError(f"With {runs[0].source}, no voxel is left: its first images hold only 0 or NaN. Check them.")
    effects, covariances = (read or _read_runs)(runs, [weights[run] for run in runs], sites)
    _check_distinct(runs, effects)
    usable = _usable(runs, [np.flatnonzero(weights[run].any(axis=1)) for run in runs], effects, covariances, notes)
    effects, covariances = keep_nodes(effects, usable), keep_nodes(covariances, usable)
    for run, spreads in zip(runs, covariances, strict=True):
        _check_estimable(run, spreads[:: 1 + len(spreads) // _PROBED], names)
    methods = (*given.origin.methods, *_merges(levels))
    if given.smoothing:
        methods += (f"The data had been smoothed, with a FWHM of {given.smoothing:.3g} mm.",)
        notes.append(recorded_smoothing(given.name, given.smoothing))
    files = (*given.files, *given.space.sources, *mask_files)
    context = Context(
        levels=names,
        level_labels=labels,
        space=given.space,
        origin=replace(given.origin, methods=methods, baseline=given.origin.baseline and not is_centred(effects)),
        design={"trial_types": {level.name: list(level.trial_types) for level in levels}},
        sources=short_names(files),
        background=given.background,
        warnings=tuple(notes),
    )
    estimates = Estimates(
        context=context,
        sites=sites[usable],
        effects=effects,
        covariances=covariances,
        replicates=Replicates("run", tuple(run.name for run in runs)),
        dropped=int((~usable).sum()),
        files=files,
    )
    return estimates if given.smoothing else doubt_smoothness(estimates, given.noise_width)


def weighted(
    weights: NDArray, values: NDArray, variances: NDArray, correlations: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """Sums of ``values`` (nodes, types), and their covariances. ``correlations`` hold at every node."""
    with np.errstate(invalid="ignore", over="ignore"):
        variances = np.where(variances > 0, variances, np.nan)
        if correlations is None:
            return values @ weights.T, diagonal_covariances(variances @ np.square(weights).T)
        spreads = np.sqrt(variances)
        covariances = np.empty((len(values), len(weights), len(weights)))
        for index, row in enumerate(weights):
            covariances[:, index] = ((spreads * row) @ correlations * spreads) @ weights.T
        return values @ weights.T, (covariances + covariances.mT) / 2


def diagonal_covariances(variances: NDArray) -> NDArray:
    """(..., levels) to (..., levels, levels). A NaN fills its level's row and column."""
    lacking = np.isnan(variances)
    covariances = np.where(np.eye(variances.shape[-1], dtype=bool), variances[..., None], 0)
    if lacking.any():
        covariances[lacking[..., :, None] | lacking[..., None, :]] = np.nan
    return covariances


def is_centred(effects: NDArray) -> bool:
    """Whether the levels' mean was taken from ``effects`` (runs, nodes, levels), which leaves them no baseline."""
    sample = np.ma.masked_invalid(effects[:, :: 1 + effects.shape[1] // _PROBED])
    return bool(np.ma.median(abs(sample.mean(axis=(0, 2)))) < _CENTRED * np.ma.median(abs(sample).mean(axis=(0, 2))))


def _weights(types: Sequence[str], levels: Sequence[Level]) -> NDArray:
    members = np.array([[name in level.trial_types for name in types] for level in levels], float)
    return members / np.maximum(members.sum(axis=1, keepdims=True), 1)


def _gaps(weights: Mapping[GivenRun, NDArray], levels: Sequence[str]) -> Iterator[str]:
    for run, own in weights.items():
        if not own.any():
            yield f"{run.name} has none of the levels, so it is left out."
        elif lacking := [name for name, row in zip(levels, own, strict=True) if not row.any()]:
            yield f"{run.name} has no estimate of {listing(lacking)}, and says nothing about that."


def _merges(levels: Sequence[Level]) -> Iterator[str]:
    for level in levels:
        if len(level.trial_types) > 1:
            yield f"In each run, the condition {level.name} was the mean of {listing(level.trial_types, most=6)}."


def _read_runs(runs: Sequence[GivenRun], weights: Sequence[NDArray], sites: Sites) -> tuple[NDArray, NDArray]:
    shape = (len(runs), len(sites), len(weights[0]))
    effects, covariances = np.full(shape, np.nan), np.full((*shape, shape[2]), np.nan)
    for index, (run, own) in enumerate(zip(runs, weights, strict=True)):
        assert run.combine
        present = np.flatnonzero(own.any(axis=1))
        effects[index][:, present], covariances[index][:, present[:, None], present] = run.combine(own[present], sites)
    return effects, covariances


def _check_distinct(runs: Sequence[GivenRun], effects: NDArray) -> None:
    """A copy would pass for a run that replicates perfectly."""
    seen: dict[bytes, GivenRun] = {}
    for run, values in zip(runs, effects, strict=True):
        sample = np.nan_to_num(values[:: 1 + len(values) // _PROBED])
        if len(np.unique(sample)) > _FEWEST_VALUES and (twin := seen.setdefault(sample.tobytes(), run)) is not run:
            raise DataError(f"{run.source} has the same estimates as {twin.source}. Give each run once.")


def _usable(
    runs: Sequence[GivenRun], present: Sequence[NDArray], effects: NDArray, covariances: NDArray, notes: list[str]
) -> NDArray[np.bool_]:
    """The nodes at which every effect is finite, and every variance finite and positive."""
    usable = np.ones(effects.shape[1], bool)
    lost = {}
    for run, has, values, spreads in zip(runs, present, effects, covariances, strict=True):
        variances = np.diagonal(spreads, axis1=1, axis2=2)[:, has]
        own = (np.isfinite(values[:, has]) & np.isfinite(variances) & (variances > 0)).all(axis=1)
        usable &= own
        lost[run.name] = int((~own).sum())
        if not usable.any():
            raise DataError(
                f"With {run.source}, no voxel is left that has a finite effect and a positive variance in every image. "
                "Check that the images are not empty and that they overlap each other and any mask."
            )
    if dropped := int((~usable).sum()):
        worst = max(lost, key=lost.__getitem__)
        alone = lost[worst] - np.median(list(lost.values())) > _MANY_LOST * len(usable) / (1 + (len(runs) == 2))
        notes.append(
            f"{dropped:,} voxel(s) or vertices were left out, for lack of a finite effect or positive variance."
            + f" {worst} alone lacks {lost[worst]:,} of {len(usable):,}." * bool(alone)
        )
    return usable


def _check_estimable(run: GivenRun, covariances: NDArray, levels: Sequence[str]) -> None:
    present = np.flatnonzero(np.isfinite(np.diagonal(covariances[0])))
    spreads = covariances[:, present[:, None], present]
    scales = np.sqrt(np.diagonal(spreads, axis1=1, axis2=2))
    values, vectors = np.linalg.eigh(np.mean(spreads / scales[:, :, None] / scales[:, None, :], axis=0))
    if values[0] < _SINGULAR:
        tangled = [levels[index] for index in present[np.abs(vectors[:, 0]) > 0.05]]
        raise DataError(
            f"In {run.source}, the regressors of {listing(tangled)} are combinations of each other, so their effects "
            "cannot be told apart. Leave one of them out of the design, and estimate it again."
        )
