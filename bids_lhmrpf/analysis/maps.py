"""The maps of an analysis: what each is called, what it means, and its values at ``analysis.sites``."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import MODEL, RegionResult, Result
from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.labels import pair_label
from bids_lhmrpf.model.partitions import alone, block_counts, pair_indices

# For each statistic: what one map is about, and its description for the model and for a comparison method.
_STATISTICS = {
    "separation": ("pair", "The posterior probability that the two levels differ.", None),
    "z": ("pair", None, "The z value of the first level minus the second."),
    "decision": (
        "pair",
        "1 where the two levels are told apart at the Bayesian false discovery rate, before merging.",
        "1 where the two levels are told apart after the Benjamini-Hochberg correction, before merging.",
    ),
    "effect": ("level", "The posterior mean of the level's effect.", "The precision-weighted mean of the estimates."),
    "variance": ("level", "The posterior variance of the level's effect.", None),
    "uniqueness": (
        "level",
        "The posterior probability that the level differs from all the others.",
        "1 where the level is alone in its block of the merged partition.",
    ),
    "dominance": (
        "level",
        "The mean, over the other levels, of the probability that this level's effect is the larger in size.",
        "The share of the other levels that lie in another block and have an effect smaller in size.",
    ),
    "split": (
        "grouping",
        "The posterior probability that no block mixes the grouping's groups.",
        "1 where no block of the merged partition mixes the grouping's groups.",
    ),
    "cardinality": (
        "factor",
        "The expected number of blocks: how many distinct responses the levels have.",
        "The number of blocks in the merged partition.",
    ),
}
_UNITS = {"effect": "percent signal change", "variance": "(percent signal change)^2"}


@dataclass(frozen=True, eq=False)
class StatMap:
    """``entities`` are the contrast, stat and desc of its name; ``metadata`` is its own part of the sidecar."""

    entities: dict[str, str]
    values: NDArray
    metadata: dict[str, Any] = field(default_factory=dict)


def statistic_maps(analysis: Result, method: str) -> Iterator[StatMap]:
    parts = [region_statistics(analysis, region, method) for region in analysis.regions]
    for stat in parts[0]:
        about, *descriptions = _STATISTICS[stat]
        values = np.concatenate([part[stat] for part in parts])
        yield from column_maps(
            analysis, about, values, descriptions[method != MODEL], stat=stat, **method_entities(method)
        )


def method_entities(method: str) -> dict[str, str]:
    return {} if method == MODEL else {"desc": method}


def column_maps(
    analysis: Result, about: str, values: NDArray, description: str | None, **entities: str
) -> Iterator[StatMap]:
    """A map for each column of ``values``: one for each "pair", "level" or "grouping", or one for the "factor"."""
    metadata: dict[str, Any] = {
        "Description": description,
        "Units": _UNITS.get(entities["stat"], "unitless"),
        "ContrastLevels": analysis.levels,
        "Grouping": {},
    }
    for column, (label, meaning) in zip(values.reshape(len(values), -1).T, _contrasts(analysis, about), strict=True):
        yield StatMap(({"contrast": label} if label else {}) | entities, column, metadata | meaning)


def region_statistics(analysis: Result, region: RegionResult, method: str) -> dict[str, NDArray]:
    """A method's statistics by name, each (nodes, maps) or (nodes,)."""
    if method != MODEL:
        return _comparison_statistics(analysis, region.comparisons[method])
    posterior = region.posterior
    return {
        "separation": posterior.separation,
        "decision": region.decision.separated,
        "effect": posterior.effects,
        "variance": posterior.effect_variance,
        "uniqueness": posterior.uniqueness,
        "dominance": posterior.dominance,
        "split": _columns([posterior.split[name] for name in analysis.groupings], len(region.sites)),
        "cardinality": posterior.cardinality,
    }


def _comparison_statistics(analysis: Result, result: ComparisonResult) -> dict[str, NDArray]:
    """The model's summaries, as they would be if the merged partition were certain."""
    labels, size = result.decision.labels, np.abs(result.effects)
    wins = (labels[:, :, None] != labels[:, None, :]) & (size[:, :, None] > size[:, None, :])
    splits = [_unmixed(labels, groups.values()) for groups in analysis.groupings.values()]
    return {
        "z": result.z,
        "decision": result.decision.separated,
        "effect": result.effects,
        "uniqueness": alone(labels),
        "dominance": wins.sum(axis=2) / (labels.shape[1] - 1),
        "split": _columns(splits, len(labels)),
        "cardinality": block_counts(labels),
    }


def _unmixed(labels: NDArray, groups: Iterable[Sequence[int]]) -> NDArray[np.bool_]:
    across = [pair for one, other in itertools.combinations(groups, 2) for pair in itertools.product(one, other)]
    first, second = np.transpose(across)
    return (labels[:, first] != labels[:, second]).all(axis=1)


def _columns(columns: list[NDArray], nodes: int) -> NDArray:
    return np.column_stack(columns) if columns else np.empty((nodes, 0))


def _contrasts(analysis: Result, about: str) -> list[tuple[str | None, dict[str, Any]]]:
    """Each map's contrast label, and the original names behind it."""
    levels, labels = analysis.levels, analysis.level_labels
    if about == "pair":
        return [
            (pair_label(labels[a], labels[b]), {"ContrastLevels": [levels[a], levels[b]]})
            for a, b in zip(*pair_indices(len(levels)), strict=True)
        ]
    if about == "level":
        return [(label, {"ContrastLevels": [level]}) for level, label in zip(levels, labels, strict=True)]
    if about == "grouping":
        return [
            (label, {"Grouping": {name: analysis.settings["groupings"][name]}})
            for name, label in zip(analysis.groupings, analysis.grouping_labels, strict=True)
        ]
    return [(None, {})]
