"""``analyse`` and ``analyse_group``, with Python's keywords."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from bids_lhmrpf.analysis import analyse as core
from bids_lhmrpf.analysis.estimates import Estimates as CoreEstimates
from bids_lhmrpf.analysis.group.members import analyse_members
from bids_lhmrpf.analysis.result import Result as CoreResult
from bids_lhmrpf.api.estimates import Estimates
from bids_lhmrpf.api.result import Result
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.inputs.given.conditions import as_names, with_groupings
from bids_lhmrpf.labels import file_label
from bids_lhmrpf.model.options import resolve_seed
from bids_lhmrpf.model.runner import Progress
from bids_lhmrpf.settings import Comparison, Grouping, ModelSettings
from bids_lhmrpf.workflow.fitting import check_model


def analyse(
    estimates: Estimates,
    *,
    groupings: Mapping[str, Any] | None = None,
    factors: Sequence[str] = (),
    compare: str | Sequence[str] = (),
    compare_fwhm: float | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Result:
    """Find which conditions each voxel or vertex tells apart, as the app does.

    Args:
        groupings: Divisions of the conditions to map, as in ``{"hand": {"left": ["L1", "L2"], "right": ["R1"]}}``.
            The groups may also be a plain list, and hold indices, as for ``fit``.
        factors: For a crossed design, the names of the groupings that are its factors.
        compare: Comparison methods to run as well: "independent", "smoothed" or "ptfce".
        compare_fwhm: The width in mm of the smoothed tests' kernel. By default, twice the spacing of the nodes.
        threads, progress: As for ``fit``.
        **options: The other keywords of ``fit``: ``fdr`` (0.05), ``seed`` (0), ``preset``, ``phi``, ``tau``,
            ``chains``, ``iterations``, ``burn_in``, ``thin``, ``sampler`` and ``hamming_radius``.

    >>> import nibabel, numpy as np
    >>> betas = np.random.default_rng(0).normal(size=(8, 8, 4, 12))
    >>> betas[:4, :, :, ::2] += 4  # faces lie above houses in one half
    >>> image = nibabel.Nifti1Image(betas, np.eye(4))
    >>> estimates = Estimates.from_betas(image, ["face", "house"] * 6, np.arange(12) // 2)
    >>> result = analyse(estimates, fdr=0.05, seed=1)
    >>> bool(result.map("decision", "face", "house").get_fdata()[:4].all())
    True
    """
    if not isinstance(estimates, Estimates):
        raise TypeError(f"analyse takes Estimates, not {type(estimates).__name__}. For plain arrays, use fit.")
    model, comparison = _model(options, ModelSettings(), len(estimates.levels)), _comparison(compare, compare_fwhm)
    given = with_groupings(estimates._estimates, _groupings(groupings, estimates.levels), as_names(factors))
    return _announced(
        Result(core.analyse(given, model, comparison, threads=threads, progress=progress)), given.warnings
    )


def analyse_group(
    participants: Iterable[Estimates | Result] | Mapping[str, Estimates | Result],
    *,
    groupings: Mapping[str, Any] | None = None,
    factors: Sequence[str] = (),
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Result:
    """Find where the conditions' *mean* effects differ in a group, as the app's group level does.

    Args:
        participants: At least five, all with the same conditions and in one standard space; a mapping gives them
            labels. If all are results, the group also has ``map("prevalence", a, b)``, and its report compares them.
        groupings, factors, threads, progress: As for ``analyse``.
        **options: Likewise. Results hand on their own options and groupings.

    >>> import nibabel, numpy as np
    >>> betas = np.random.default_rng(0).normal(size=(8, 8, 8, 4, 4))
    >>> betas[:, :4, :, :, ::2] += 4
    >>> images = [nibabel.Nifti1Image(one, np.eye(4)) for one in betas]
    >>> group = analyse_group([Estimates.from_betas(one, ["face", "house"] * 2, [1, 1, 2, 2]) for one in images])
    >>> bool(group.map("decision", "face", "house").get_fdata()[:4].mean() > 0.9)
    True
    """
    members = _members(participants)
    first = next(iter(members.values()))
    model = _model(options, first.model if isinstance(first, CoreResult) else ModelSettings(), len(first.levels))
    grouped = partial(with_groupings, groupings=_groupings(groupings, first.levels), factors=as_names(factors))
    analysis, group = analyse_members(members, model, grouped, threads, progress)
    return _announced(Result(analysis, group), ())


def _members(participants: Any) -> dict[str, CoreEstimates | CoreResult]:
    """By label: a mapping's own, or those that the app gave, or else numbers."""
    values = participants.values() if isinstance(participants, Mapping) else participants
    given = list(values) if isinstance(values, Iterable) else []
    if not given:
        raise UsageError("analyse_group takes a list with the Estimates or the Result of each participant.")
    if wrong := [one for one in given if not isinstance(one, Estimates | Result)]:
        raise TypeError(f"Each participant must be Estimates or a Result, not {type(wrong[0]).__name__}.")
    members = [one._estimates if isinstance(one, Estimates) else one._analysis for one in given]
    labels = [one.entities.get("sub", "") if isinstance(one, CoreResult) else "" for one in members]
    if isinstance(participants, Mapping):
        labels = [file_label(str(key).removeprefix("sub-")) for key in participants]
    elif not all(labels):
        labels = [f"{number:02d}" for number in range(1, len(members) + 1)]
    if not all(labels) or len(set(labels)) < len(labels) or len(set(map(id, given))) < len(given):
        raise UsageError(f"Each participant must be given once, with a label of their own: {', '.join(labels)}.")
    return dict(zip(labels, members, strict=True))


def _model(options: dict[str, Any], default: ModelSettings, levels: int) -> ModelSettings:
    if unknown := [name for name in options if name not in vars(default)]:
        raise TypeError(f"There is no keyword {unknown[0]!r}. The model's are: {', '.join(vars(default))}.")
    plain = {name: value.item() if hasattr(value, "item") else value for name, value in options.items()}  # for JSON
    model = replace(default, **plain)
    model = replace(model, seed=resolve_seed(model.seed), sampler="gibbs" if model.sampler == "auto" else model.sampler)
    check_model(model, levels)
    return model


def _comparison(methods: Any, fwhm: Any) -> Comparison:
    names = tuple(dict.fromkeys(as_names(methods or ())))
    if fwhm is not None and not ("smoothed" in names and isinstance(fwhm, Real) and 0 < float(fwhm) < 1000):
        raise UsageError(f"compare_fwhm must be a width in mm, given with compare=['smoothed']; not {fwhm!r}.")
    return Comparison(names, None if fwhm is None else float(fwhm))


def _groupings(given: Any, levels: Sequence[str]) -> tuple[Grouping, ...]:
    def named(group: Any) -> tuple[str, ...]:
        members = [group] if isinstance(group, str) else list(group)
        return tuple(one if isinstance(one, str) else levels[range(len(levels)).index(one)] for one in members)

    def groups(division: Any) -> tuple[tuple[str, tuple[str, ...]], ...]:
        if isinstance(division, Mapping):
            return tuple((str(name), named(group)) for name, group in division.items())
        return tuple((" + ".join(named(group)), named(group)) for group in division)

    try:
        return tuple(Grouping(str(name), groups(division)) for name, division in (given or {}).items())
    except (AttributeError, TypeError, ValueError):
        example = "{'hand': {'left': ['L1', 'L2'], 'right': ['R1', 'R2']}}"
        raise UsageError(
            f"groupings must look like {example}, with the levels' names or indices; not {given!r}."
        ) from None


def _announced(result: Result, known: Sequence[str]) -> Result:
    for text in result.warnings:
        if text not in known:
            warnings.warn(text, stacklevel=3)
    return result
