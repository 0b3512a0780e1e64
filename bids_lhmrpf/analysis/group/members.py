"""A group whose participants are at hand as estimates or results, and not in the app's output folder."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.analysis.group.fitting import analyse_group, group_context, group_estimates, with_anatomy_of
from bids_lhmrpf.analysis.group.random_effects import MIN_PARTICIPANTS
from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.group.summaries import with_group_fit
from bids_lhmrpf.analysis.group.survey import check_same_space, survey
from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.errors import DataError
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.model.runner import Progress
from bids_lhmrpf.settings import Comparison, ModelSettings
from bids_lhmrpf.spaces.names import is_individual

Member = Estimates | Result


def analyse_members(
    given: Mapping[str, Member],
    model: ModelSettings,
    grouped: Callable[[Estimates], Estimates],
    threads: int | None,
    progress: Progress,
) -> tuple[Result, GroupResult | None]:
    """The group's fit; and if all were fitted alike, what their own results show. ``grouped`` adds any groupings."""
    members = _comparable(given)
    results = {label: one for label, one in members.items() if isinstance(one, Result)}
    first = next(iter(members.values()))
    comparison = first.comparison if isinstance(first, Result) else Comparison()
    notes = list(_doubts(members))
    unlike = len({(one.version, one.methods, replace(one.model, seed=0)) for one in results.values()}) > 1
    if unlike:
        notes.append(
            "The participants' results come from different releases, options or comparison methods, so only their "
            "estimates are used, and there is no map of prevalence."
        )
    context = _group_context([_context(one) for one in members.values()], tuple(notes))
    replicates = Replicates("participant", tuple(f"sub-{label}" for label in members))
    fits = []
    for name in _regions(first):
        parts = [_regions(one)[name] for one in members.values()]
        if not (sites := reduce(np.intersect1d, (part.sites for part in parts))).size:
            raise DataError(f"No place in the region {name} is covered in everyone. Check the participants' masks.")
        estimates = grouped(group_estimates(context, name, sites, replicates, parts))
        fit = analyse_group(estimates, model, comparison, threads=threads, progress=progress)
        fits.append(with_anatomy_of(fit, parts[0]) if isinstance(parts[0], RegionResult) else fit)
    analysis = replace(fits[0], regions=tuple(fit.regions[0] for fit in fits))
    if unlike or len(results) < len(members):
        return replace(analysis, comparison=Comparison()), None
    return analysis, with_group_fit(survey({label: partial(results.__getitem__, label) for label in results}), analysis)


def _comparable(given: Mapping[str, Member]) -> dict[str, Member]:
    """With the first one's order of levels, and its name for a single region."""
    if len(given) < MIN_PARTICIPANTS:
        raise DataError(
            f"A group needs at least {MIN_PARTICIPANTS} participants, not {len(given)}. Look at each one's own result."
        )
    check_same_space({f"sub-{label}": _context(one) for label, one in given.items()})
    first_label, first = next(iter(given.items()))
    members = {}
    for label, one in given.items():
        entities = _context(one).entities
        if isinstance(one, Result) and one.is_group:
            raise DataError(f"sub-{label} is a group's result. Give each participant's own.")
        if "sub" in entities and is_individual(entities.get("space")):
            raise DataError(f"sub-{label} lies in a space of their own. Analyse everyone in one standard space.")
        members[label] = _renamed(_reordered(one, first.levels), list(_regions(first)))
        _check_same("levels", label, members[label].levels, first_label, first.levels)
        _check_same("regions", label, tuple(_regions(members[label])), first_label, tuple(_regions(first)))
    return members


def _check_same(what: str, label: str, own: tuple[str, ...], first_label: str, wanted: tuple[str, ...]) -> None:
    if own != wanted:
        raise DataError(
            f"sub-{label} has the {what} {', '.join(own)}, but sub-{first_label} has {', '.join(wanted)}. "
            f"Give everyone the same {what}, in the same order."
        )


def _context(member: Member) -> Context:
    return member if isinstance(member, Result) else member.context


def _regions(member: Member) -> Mapping[str, Estimates | RegionResult]:
    if isinstance(member, Result):
        return {one.name: one for one in member.regions}
    return {one.region: one for one in member.divided()}


def _reordered(member: Member, levels: tuple[str, ...]) -> Member:
    """Packages list the conditions as each design happened to have them."""
    if isinstance(member, Result) or member.levels == levels or sorted(member.levels) != sorted(levels):
        return member
    order = np.array([member.levels.index(name) for name in levels])
    labels = tuple(member.context.level_labels[index] for index in order)
    return replace(
        member,
        context=replace(member.context, levels=levels, level_labels=labels),
        effects=member.effects[..., order],
        covariances=member.covariances[..., order[:, None], order],
    )


def _renamed(member: Member, names: list[str]) -> Member:
    if len(names) > 1 or len(_regions(member)) > 1:
        return member
    if isinstance(member, Result):
        return replace(member, regions=(replace(member.regions[0], name=names[0]),))
    return replace(member, region=names[0])


def _group_context(contexts: list[Context], notes: tuple[str, ...]) -> Context:
    first = contexts[0]
    entities = {
        key: label for key, label in first.entities.items() if all(one.entities.get(key) == label for one in contexts)
    }
    methods = tuple(dict.fromkeys(text for one in contexts for text in one.origin.methods))
    origin = replace(first.origin, methods=methods, baseline=all(one.origin.baseline for one in contexts))
    sources = tuple(dict.fromkeys(name for one in contexts for name in one.sources))
    return replace(group_context(first, entities, sources, notes), origin=origin)


def _doubts(members: Mapping[str, Member]) -> Iterator[str]:
    if len(units := {_context(one).origin.units or "unknown units" for one in members.values()}) > 1:
        yield f"The participants' effects are in different units: {', '.join(sorted(units))}. Bring them to one."
    shared: dict[str, list[str]] = {}
    for label, one in members.items():
        for text in one.warnings if isinstance(one, Estimates) else ():  # a result's are in its own report
            shared.setdefault(text, []).append(label)
    for text, labels in shared.items():
        yield f"{f'sub-{labels[0]}' if len(labels) == 1 else f'{len(labels)} participants'}: {text}"
