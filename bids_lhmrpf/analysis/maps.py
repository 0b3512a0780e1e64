"""The table of maps: what each is called, what it means, how it is worked out, and how the report shows it.

The files, ``Result.map`` and the report all read this table, so a map that is derived from a fit needs only its row.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.factors import depends, factor_labels, testable_factors
from bids_lhmrpf.analysis.group.result import GroupMaps
from bids_lhmrpf.analysis.ordering import directions
from bids_lhmrpf.analysis.partition_labels import PALETTE, label_partitions
from bids_lhmrpf.analysis.preference import preference_labels
from bids_lhmrpf.analysis.result import MODEL, RegionResult, Result
from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.labels import pair_label
from bids_lhmrpf.model.partitions import alone, block_counts

About = Literal["pair", "ordered pair", "level", "grouping", "factor", "analysis"]  # there is a map for each of these
Labelled = tuple[NDArray, list[dict[str, Any]]]  # a number for each node, and the legend's rows: index, name, color...


@dataclass(frozen=True)
class Display:
    """How the report shows a statistic: in the viewer, and with ``views`` also as figures under the ``caption``."""

    title: str
    threshold: float = 0.5
    limits: tuple[float, float] = (0, 1)
    views: int = 0
    scale: str = "probability"
    caption: str = ""
    section: Literal["summaries", "factors", "noise"] = "summaries"


@dataclass(frozen=True)
class Statistic:
    """A ``stat-`` map.

    Attributes:
        model: Its description, and its values in one region: (nodes, maps), (nodes,), or None if that fit lacks them.
        compared: Likewise for a comparison method, usually as it would be if the merged partition were certain.
        power: Of the effects' units; 0 if it has none.
        signed: Whether a pair's map changes its sign with the order of the pair.
    """

    name: str
    about: About
    model: tuple[str, Callable[[Result, RegionResult], NDArray | None]] | None = None
    compared: tuple[str, Callable[[Result, ComparisonResult], NDArray | None]] | None = None
    power: int = 0
    signed: bool = False
    display: Display | None = None

    def values(self, result: Result, method: str = MODEL) -> NDArray | None:
        """(nodes, maps) at ``result.sites``, or None if the method has no such map in this result."""
        parts: list[Any] = []
        if method == MODEL and self.model:
            parts = [self.model[1](result, region) for region in result.regions]
        elif method != MODEL and self.compared:
            parts = [self.compared[1](result, region.comparisons[method]) for region in result.regions]
        if not parts or any(part is None for part in parts):
            return None
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values[:, None] if values.ndim == 1 else values


@dataclass(frozen=True)
class Segmentation:
    """A ``seg-`` map. ``labels`` takes a result and a method, and gives None if the result has no such map."""

    name: str
    description: str
    labels: Callable[[Result, str], Labelled | None]
    compared: bool = False  # whether the comparison methods have it too


@dataclass(frozen=True)
class Average:
    """A ``stat-`` map of a group's participants. ``values`` gives each form by the ``desc`` in its name, if any."""

    name: str
    about: About
    description: str
    values: Callable[[GroupMaps], dict[str | None, NDArray]]
    signed: bool = False


def _columns(columns: list[NDArray]) -> NDArray | None:
    return np.column_stack(columns) if columns else None


def _dominance(_: Result, one: ComparisonResult) -> NDArray:
    labels, size = one.decision.labels, np.abs(one.effects)
    wins = (labels[:, :, None] != labels[:, None, :]) & (size[:, :, None] > size[:, None, :])
    return wins.sum(axis=2) / (labels.shape[1] - 1)


def _unmixed(labels: NDArray, groups: Iterable[Sequence[int]]) -> NDArray[np.bool_]:
    across = [pair for one, other in itertools.combinations(groups, 2) for pair in itertools.product(one, other)]
    first, second = np.transpose(across)
    return (labels[:, first] != labels[:, second]).all(axis=1)


def _splits(result: Result, one: ComparisonResult) -> NDArray | None:
    return _columns([_unmixed(one.decision.labels, groups.values()) for groups in result.groupings.values()])


def _partitions(result: Result, method: str) -> Labelled:
    labels = np.concatenate([region.decisions[method].labels for region in result.regions])
    ids, legend = label_partitions(labels, result.levels)
    return ids, [{"index": one.index, "name": one.name, "color": one.colour, "blocks": one.blocks} for one in legend]


def _regions(result: Result, _: str) -> Labelled:
    regions = result.regions
    return np.repeat(np.arange(1, len(regions) + 1), [len(region.sites) for region in regions]), [
        {"index": index + 1, "name": region.name, "color": PALETTE[index % len(PALETTE)], "coverage": region.coverage}
        for index, region in enumerate(regions)
    ]


_DIRECTION = "1 where the two levels are told apart and the first is the higher, -1 where it is the lower, else 0."
# In the report's order.
_STATISTICS = (
    Statistic(
        "effect",
        "level",
        ("The posterior mean of the level's effect.", lambda _, region: region.posterior.effects),
        ("The precision-weighted mean of the estimates.", lambda _, one: one.effects),
        power=1,
        display=Display("Effect"),
    ),
    Statistic(
        "direction",
        "pair",
        (_DIRECTION, lambda _, region: directions(region.decision.separated, region.posterior.effects)),
        (_DIRECTION, lambda _, one: np.sign(one.z).astype(np.int8) * one.decision.separated),
        signed=True,
        display=Display("Direction"),
    ),
    Statistic(
        "dependence",
        "factor",
        (
            "The posterior probability that some two levels which differ only in this factor lie in different blocks.",
            lambda _, region: _columns(list(region.posterior.dependence.values())),
        ),
        (
            "1 where some two levels which differ only in this factor are told apart.",
            lambda result, one: depends(result, one.decision.separated),
        ),
        display=Display(
            "Dependence",
            views=3,
            caption="The probability that some two conditions which differ only in this factor lie apart.",
            section="factors",
        ),
    ),
    Statistic(
        "cardinality",
        "analysis",
        (
            "The expected number of blocks: how many distinct responses the levels have.",
            lambda _, region: region.posterior.cardinality,
        ),
        ("The number of blocks in the merged partition.", lambda _, one: block_counts(one.decision.labels)),
        display=Display(
            "Cardinality",
            views=4,
            scale="blocks",
            caption="The expected number of distinct responses among the conditions.",
        ),
    ),
    Statistic(
        "uniqueness",
        "level",
        (
            "The posterior probability that the level differs from all the others.",
            lambda _, region: region.posterior.uniqueness,
        ),
        ("1 where the level is alone in its block of the merged partition.", lambda _, one: alone(one.decision.labels)),
        display=Display("Uniqueness", views=3, caption="The probability that a condition differs from every other."),
    ),
    Statistic(
        "split",
        "grouping",
        (
            "The posterior probability that no block mixes the grouping's groups.",
            lambda result, region: _columns([region.posterior.split[name] for name in result.groupings]),
        ),
        ("1 where no block of the merged partition mixes the grouping's groups.", _splits),
        display=Display("Split", views=3, caption="The probability that no block mixes a grouping's groups."),
    ),
    Statistic(
        "dominance",
        "level",
        (
            "The mean, over the other levels, of the probability that this level's effect is the larger in size. A "
            "deactivation counts too, so this is not a preference: see stat-direction and seg-preference.",
            lambda _, region: region.posterior.dominance,
        ),
        ("The share of the other levels that lie in another block and have an effect smaller in size.", _dominance),
        display=Display(
            "Dominance",
            threshold=0.25,
            views=3,
            caption="The probability that a condition's effect is larger in size than another's, averaged over the "
            "others. A deactivation counts too, so this is not a preference: the preference and direction maps are.",
        ),
    ),
    Statistic(
        "dispersion",
        "analysis",
        (
            "The local noise variance, over what the first level reported.",
            lambda _, region: region.posterior.dispersion,
        ),
        display=Display(
            "Noise",
            threshold=1.25,
            limits=(1, 3),
            views=4,
            scale="times the first level's variance",
            caption="The local noise variance, over what the first level reported. The fit allows for it, so "
            "differences are harder to find here. Vessels, edges and artefacts stand out.",
            section="noise",
        ),
    ),
    Statistic(
        "decision",
        "pair",
        (
            "1 where the two levels are told apart at the Bayesian false discovery rate, before merging.",
            lambda _, region: region.decision.separated,
        ),
        (
            "1 where the two levels are told apart after the Benjamini-Hochberg correction, before merging.",
            lambda _, one: one.decision.separated,
        ),
        display=Display("Pairs told apart"),
    ),
    Statistic(
        "separation",
        "pair",
        ("The posterior probability that the two levels differ.", lambda _, region: region.posterior.separation),
        display=Display("Separation"),
    ),
    Statistic(
        "variance",
        "level",
        ("The posterior variance of the level's effect.", lambda _, region: region.posterior.effect_variance),
        power=2,
    ),
    Statistic(
        "z", "pair", compared=("The z value of the first level minus the second.", lambda _, one: one.z), signed=True
    ),
)
_SEGMENTATIONS = (
    Segmentation(
        "preference",
        "The levels in the highest block, where that is told apart from all the rest. Where no pair is told apart, "
        "'responds alike' if the shared response differs from the baseline at the same rate, and otherwise 0.",
        lambda result, _: preference_labels(result),
    ),
    Segmentation(
        "factors",
        "The factors for which some two cells that differ in nothing else are told apart.",
        factor_labels,
        compared=True,
    ),
    Segmentation(
        "partition",
        "The partition of the levels, once those that are not told apart are merged transitively.",
        _partitions,
        compared=True,
    ),
    Segmentation("roi", "The regions, each fitted on its own, without the places that held no usable data.", _regions),
)
_AVERAGES = (
    Average(
        "prevalence",
        "pair",
        "The share of the covered participants in whom the two levels are told apart ({method}).",
        lambda maps: {None if method == MODEL else method: shares for method, shares in maps.prevalence.items()},
    ),
    Average(
        "higher",
        "ordered pair",
        "The share of the covered participants in whom the two levels are told apart, and the first is the higher.",
        lambda maps: {None: maps.higher},
    ),
    Average(
        "preferred",
        "level",
        "The share of the covered participants in whom the level is in a highest block, told apart from the rest.",
        lambda maps: {None: maps.preferred},
    ),
    Average("coverage", "analysis", "The number of participants fitted here.", lambda maps: {None: maps.covered}),
    Average(
        "cardinality",
        "analysis",
        "The mean cardinality of the covered participants.",
        lambda maps: {"mean": maps.cardinality},
    ),
    Average(
        "uniqueness",
        "level",
        "The mean uniqueness of the covered participants.",
        lambda maps: {"mean": maps.uniqueness},
    ),
)
STATISTICS = {one.name: one for one in _STATISTICS}
SEGMENTATIONS = {one.name: one for one in _SEGMENTATIONS}
AVERAGES = {one.name: one for one in _AVERAGES}


class Contrast(NamedTuple):
    """What one map is about. ``names`` are its levels or its grouping, and ``label`` their form in file names."""

    names: tuple[str, ...]
    label: str | None
    title: str
    metadata: dict[str, Any]


@dataclass(frozen=True, eq=False)
class StatMap:
    """``entities`` are the contrast, stat and desc of its name; ``metadata`` is its own part of the sidecar."""

    entities: dict[str, str]
    values: NDArray
    metadata: dict[str, Any] = field(default_factory=dict)


def contrasts(context: Context, about: About) -> list[Contrast]:
    """One for each column of a statistic's values."""
    levels, labels = context.levels, context.level_labels
    if about in ("pair", "ordered pair"):
        indices = list(itertools.combinations(range(len(levels)), 2))
        indices += [(b, a) for a, b in indices if about == "ordered pair"]
        pairs = [((levels[a], levels[b]), pair_label(labels[a], labels[b])) for a, b in indices]
        return [Contrast(pair, label, " vs ".join(pair), {"ContrastLevels": pair}) for pair, label in pairs]
    if about == "level":
        return [
            Contrast((level,), label, level, {"ContrastLevels": [level]})
            for level, label in zip(levels, labels, strict=True)
        ]
    if about == "grouping":
        return [
            Contrast((name,), label, f"{name}: {' | '.join(groups)}", {"Grouping": {name: groups}})
            for (name, groups), label in zip(context.group_members.items(), context.grouping_labels, strict=True)
        ]
    if about == "factor":
        named = {one.names[0]: one for one in contrasts(context, "grouping")}
        return [named[name]._replace(title=name) for name in testable_factors(context)]
    return [Contrast((), None, "", {})]


def statistic_maps(result: Result, method: str) -> Iterator[StatMap]:
    """All of one method's maps, at ``result.sites``."""
    for statistic in STATISTICS.values():
        definition = statistic.model if method == MODEL else statistic.compared
        if definition and (values := statistic.values(result, method)) is not None:
            own = {"Description": definition[0], "Units": _units(result.origin.units, statistic.power)}
            yield from _column_maps(
                result, statistic.about, values, own, {"stat": statistic.name, **method_entities(method)}
            )


def group_maps(context: Context, maps: GroupMaps) -> Iterator[StatMap]:
    """All averages over the participants, at ``maps.sites``."""
    for average in AVERAGES.values():
        for desc, values in average.values(maps).items():
            own = {"Description": average.description.format(method=desc or MODEL), "Units": "unitless"}
            entities = {"stat": average.name} | ({"desc": desc} if desc else {})
            yield from _column_maps(context, average.about, values, own, entities)


def method_entities(method: str) -> dict[str, str]:
    return {} if method == MODEL else {"desc": method}


def _column_maps(
    context: Context, about: About, values: NDArray, own: dict[str, Any], entities: dict[str, str]
) -> Iterator[StatMap]:
    metadata = own | {"ContrastLevels": context.levels, "Grouping": {}}
    for column, one in zip(values.reshape(len(values), -1).T, contrasts(context, about), strict=True):
        yield StatMap(({"contrast": one.label} if one.label else {}) | entities, column, metadata | one.metadata)


def _units(effects: str | None, power: int) -> str:
    if not power:
        return "unitless"
    if effects is None:
        return "arbitrary"
    return effects if power == 1 else f"({effects})^{power}"
