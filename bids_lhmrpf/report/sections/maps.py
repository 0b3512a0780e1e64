"""The maps of a fit, as layers. The thresholds are the paper's where it gives one."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.analysis.result import MODEL, Result
from bids_lhmrpf.baselines.methods import TITLES
from bids_lhmrpf.report.drawing.layers import SIGNED, Categories, Layer, above

METHOD_TITLES = {MODEL: "lhMRPF", **TITLES}
CARDINALITY, SPLIT, UNIQUENESS, DOMINANCE = "Cardinality", "Split", "Uniqueness", "Dominance"
PAIRS_APART = "Pairs told apart"
_LIKELY, _DOMINANT = 0.5, 0.25


def calls(analysis: Result, method: str = MODEL) -> NDArray[np.bool_]:
    """(nodes, pairs), over all regions."""
    return np.concatenate([region.decisions[method].separated for region in analysis.regions])


def differing_nodes(analysis: Result) -> NDArray[np.bool_]:
    """(nodes,), whether the model tells any pair apart."""
    return np.asarray(calls(analysis).any(axis=1))


def pair_titles(levels: Sequence[str]) -> list[str]:
    return [f"{first} vs {second}" for first, second in combinations(levels, 2)]


def fit_layers(analysis: Result) -> list[Layer]:
    """The most telling first, since the viewer drops the last ones if they do not fit."""
    differing = differing_nodes(analysis)
    return [
        cardinality_layer(_summary(analysis, "cardinality"), len(analysis.levels), differing),
        *_split_layers(analysis),
        *uniqueness_layers(_summary(analysis, "uniqueness"), analysis.levels),
        *_level_layers(DOMINANCE, _DOMINANT, _summary(analysis, "dominance"), analysis.levels),
        *(_count_layer(method, calls(analysis, method)) for method in analysis.methods),
        *_effect_layers(analysis, differing),
        *_pair_layers(analysis, calls(analysis)),
    ]


def cardinality_layer(values: NDArray, levels: int, differing: NDArray[np.bool_]) -> Layer:
    """Above 2 as in the paper, unless that would hide most of the nodes at which levels differ."""
    threshold = 2 if levels > 2 and 2 * np.count_nonzero(values[differing] > 2) > differing.sum() else 1.5
    return above(threshold, "cardinality", CARDINALITY, "distinct responses", values, 1, levels)


def uniqueness_layers(values: NDArray, levels: Sequence[str], threshold: float = _LIKELY) -> Iterator[Layer]:
    return _level_layers(UNIQUENESS, threshold, values, levels)


def region_layer(analysis: Result) -> Categories:
    """Colours repeat when there are more regions than the palette has."""
    places = np.arange(len(analysis.regions)) % len(PALETTE)
    values = np.repeat(places + 1, [len(region.sites) for region in analysis.regions])
    colours = ("#00000000", *PALETTE)
    return Categories(key="regions", group="Regions", title="", values=values, shown=values > 0, rule="", stops=colours)


def _summary(analysis: Result, name: str) -> NDArray:
    return np.concatenate([getattr(region.posterior, name) for region in analysis.regions])


def _level_layers(group: str, threshold: float, values: NDArray, levels: Sequence[str]) -> Iterator[Layer]:
    for index, level in enumerate(levels):
        yield above(threshold, f"{group.lower()}-{index}", group, level, values[:, index])


def _split_layers(analysis: Result) -> Iterator[Layer]:
    for index, (name, groups) in enumerate(analysis.groupings.items()):
        values = np.concatenate([region.posterior.split[name] for region in analysis.regions])
        yield above(_LIKELY, f"split-{index}", SPLIT, f"{name}: {' | '.join(groups)}", values)


def _count_layer(method: str, separated: NDArray[np.bool_]) -> Layer:
    counts = separated.sum(axis=1)
    return Layer(
        key=f"calls-{method}",
        group=PAIRS_APART,
        title=METHOD_TITLES[method],
        values=counts,
        shown=counts > 0,
        rule="any pair is told apart",
        high=separated.shape[1],
    )


def _effect_layers(analysis: Result, differing: NDArray[np.bool_]) -> Iterator[Layer]:
    effects = _summary(analysis, "effects")
    limit = float(f"{np.quantile(np.abs(effects[differing] if differing.any() else effects), 0.995):.2g}") or 1
    for index, level in enumerate(analysis.levels):
        yield Layer(
            key=f"effect-{index}",
            group="Effect (% signal change)",
            title=level,
            values=effects[:, index],
            shown=differing,
            rule="any pair is told apart",
            low=-limit,
            high=limit,
            stops=SIGNED,
        )


def _pair_layers(analysis: Result, separated: NDArray[np.bool_]) -> Iterator[Layer]:
    """Those that differ most widely first."""
    separation, titles = _summary(analysis, "separation"), pair_titles(analysis.levels)
    for index in np.argsort(-separated.sum(axis=0), kind="stable"):
        yield Layer(
            key=f"pair-{index}",
            group="Separation",
            title=titles[index],
            values=separation[:, index],
            shown=separated[:, index],
            rule="the pair is told apart",
        )
