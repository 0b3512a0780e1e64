"""The maps of a fit, as layers. The thresholds are the paper's where it gives one."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.factors import factor_labels
from bids_lhmrpf.analysis.maps import STATISTICS, Statistic, contrasts
from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.analysis.result import MODEL, Result, once
from bids_lhmrpf.baselines.methods import TITLES
from bids_lhmrpf.report.drawing.layers import SIGNED, TINT, Categories, Layer, above, within
from bids_lhmrpf.report.wording import effect_units

METHOD_TITLES = {MODEL: "lhMRPF", **TITLES}
PAIRS_APART = "Pairs told apart"
_CALLED = "some pair is told apart"
_HIGHER, _LOWER = "#f1a340", "#4393e3"


def calls(analysis: Result, method: str = MODEL) -> NDArray[np.bool_]:
    """(nodes, pairs), over all regions."""
    return np.concatenate([region.decisions[method].separated for region in analysis.regions])


@once
def differing_nodes(analysis: Result) -> NDArray[np.bool_]:
    """(nodes,), whether the model tells any pair apart."""
    return np.asarray(calls(analysis).any(axis=1))


def pair_titles(levels: Sequence[str]) -> list[str]:
    return [f"{first} vs {second}" for first, second in combinations(levels, 2)]


def fit_layers(analysis: Result) -> list[Layer]:
    """In the table's order: the most telling first, since the viewer drops the last ones if they do not fit."""
    return [
        layer
        for name, statistic in STATISTICS.items()
        if statistic.display and (values := statistic.values(analysis)) is not None
        for layer in _OWN_RULES.get(name, _likely_layers)(analysis, statistic, values)
    ]


def cardinality_layer(values: NDArray, levels: int, differing: NDArray[np.bool_]) -> Layer:
    """Above 2 as in the paper, unless that would hide most of the nodes at which levels differ."""
    threshold = 2 if levels > 2 and 2 * np.count_nonzero(values[differing] > 2) > differing.sum() else 1.5
    return above(threshold, "cardinality", "Cardinality", "distinct responses", values, 1, levels)


def uniqueness_layers(values: NDArray, levels: Sequence[str], threshold: float) -> Iterator[Layer]:
    for index, level in enumerate(levels):
        yield above(threshold, f"uniqueness-{index}", "Uniqueness", level, values[:, index])


def region_layer(analysis: Result) -> Categories:
    """Colours repeat when there are more regions than the palette has."""
    places = np.arange(len(analysis.regions)) % len(PALETTE)
    values = np.repeat(places + 1, [len(region.sites) for region in analysis.regions])
    colours = ("#00000000", *PALETTE)
    return Categories(key="regions", group="Regions", title="", values=values, shown=values > 0, rule="", stops=colours)


def factor_layer(analysis: Result) -> Categories | None:
    if (labelled := factor_labels(analysis, MODEL)) is None:
        return None
    ids, legend = labelled
    codes = np.searchsorted([0, *(row["index"] for row in legend)], ids)
    kinds = [("no pair told apart", TINT), *((row["name"], row["color"]) for row in legend)]
    return Categories.of("factors", "Depends on", codes, kinds, codes > 0)


def _likely_layers(analysis: Result, statistic: Statistic, values: NDArray) -> Iterator[Layer]:
    """How a statistic is drawn unless it has a rule of its own: each map, above the table's threshold.

    Only where something is called: elsewhere a soft prior alone can lift a probability past any threshold.
    """
    assert statistic.display
    display = statistic.display
    for index, contrast in enumerate(contrasts(analysis, statistic.about)):
        key = f"{statistic.name}-{index}"
        layer = above(display.threshold, key, display.title, contrast.title, values[:, index], *display.limits)
        yield within(layer, differing_nodes(analysis), _CALLED)


def _cardinality_layers(analysis: Result, _: Statistic, values: NDArray) -> Iterator[Layer]:
    differing = differing_nodes(analysis)
    yield within(cardinality_layer(values[:, 0], len(analysis.levels), differing), differing, _CALLED)


def _direction_layers(analysis: Result, _: Statistic, signs: NDArray) -> Iterator[Layer]:
    for index, (a, b) in enumerate(combinations(analysis.levels, 2)):
        kinds = [("not told apart", TINT), (f"{a} > {b}", _HIGHER), (f"{b} > {a}", _LOWER)]
        codes = signs[:, index] % 3
        yield Categories.of(f"pair-{index}", "Direction", codes, kinds, codes > 0, title=f"{a} vs {b}")


def _noise_layers(_: Result, statistic: Statistic, values: NDArray) -> Iterator[Layer]:
    """Noise matters most where nothing is called, so it is drawn there too."""
    assert statistic.display
    display = statistic.display
    yield above(display.threshold, "dispersion", display.title, "local dispersion", values[:, 0], *display.limits)


def _count_layers(analysis: Result, statistic: Statistic, _: NDArray) -> Iterator[Layer]:
    return (_count_layer(method, calls(analysis, method)) for method in analysis.methods)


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


def _effect_layers(analysis: Result, _: Statistic, effects: NDArray) -> Iterator[Layer]:
    differing = differing_nodes(analysis)
    limit = float(f"{np.quantile(np.abs(effects[differing] if differing.any() else effects), 0.98):.2g}") or 1
    for index, level in enumerate(analysis.levels):
        yield Layer(
            key=f"effect-{index}",
            group=f"Effect ({effect_units(analysis.origin.units)})",
            title=level,
            values=effects[:, index],
            shown=differing,
            rule="any pair is told apart",
            low=-limit,
            high=limit,
            stops=SIGNED,
        )


def _pair_layers(analysis: Result, _: Statistic, separation: NDArray) -> Iterator[Layer]:
    """Those that differ most widely first."""
    separated, titles = calls(analysis), pair_titles(analysis.levels)
    for index in np.argsort(-separated.sum(axis=0), kind="stable"):
        yield Layer(
            key=f"separation-{index}",
            group="Separation",
            title=titles[index],
            values=separation[:, index],
            shown=separated[:, index],
            rule="the pair is told apart",
        )


_OWN_RULES = {
    "cardinality": _cardinality_layers,
    "decision": _count_layers,
    "direction": _direction_layers,
    "dispersion": _noise_layers,
    "effect": _effect_layers,
    "separation": _pair_layers,
}
