"""The preference map as the report draws it, and where each condition is preferred."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis import preference
from bids_lhmrpf.analysis.ordering import above
from bids_lhmrpf.analysis.patches import patches_of
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.drawing.layers import TINT, Categories, Layer
from bids_lhmrpf.report.sections.maps import differing_nodes

_ALIKE, _UNCLEAR = 1, 2  # codes; the levels' follow
_FAINT, _PALE = "80", "90"  # opacities


@dataclass(frozen=True, eq=False)
class PreferenceMap:
    """``interest`` weighs the nodes so that the views show each condition's own patches, however small.

    With ``by_highest``, a shared top has the pale colour of its highest level, whose code follows all the levels' own.
    """

    layer: Categories
    interest: NDArray
    by_highest: bool


def preference_map(analysis: Result) -> PreferenceMap:
    """Up to four levels, each shared top has the label file's colour. Past that they are too many to tell apart."""
    (ids, legend), levels = preference.preference_labels(analysis), analysis.levels
    count, colours = len(levels), preference.LEVEL_COLOURS
    nothing = "no response found" if analysis.origin.baseline else "no pair told apart"
    kinds = [(nothing, TINT), (preference.ALIKE, preference.ALIKE_COLOUR + _FAINT)]
    kinds += [(preference.UNCLEAR, preference.UNCLEAR_COLOUR), *zip(levels, colours, strict=False)]
    code_of = np.zeros(legend[-1]["index"] + 1, np.uint8)
    code_of[1 : count + 1], code_of[count + 1 :] = np.arange(3, count + 3), _UNCLEAR
    code_of[count + 1 : count + 2] = _ALIKE
    shared = sorted((row for row in legend if row["levels"] > 1), key=lambda row: row["levels"])
    by_highest = count > preference.MOST_LEVELS_WITH_OWN_COLOURS
    if by_highest:
        kinds += [(f"{level}, with others", colour + _PALE) for level, colour in zip(levels, colours, strict=False)]
        codes, few = code_of[ids], np.isin(ids, [row["index"] for row in shared if row["levels"] <= count // 2])
        effects = np.concatenate([region.posterior.effects for region in analysis.regions])
        codes[few] = count + 3 + effects[few].argmax(axis=1)
    else:
        code_of[[row["index"] for row in shared]] = len(kinds) + np.arange(len(shared))
        kinds += [(row["name"], row["color"]) for row in shared]
        codes = code_of[ids]
    layer = Categories.of("preference", "Preference", codes, kinds, differing_nodes(analysis), codes == _ALIKE)
    return PreferenceMap(layer, _interest(analysis, codes), by_highest)


def _interest(analysis: Result, codes: NDArray[np.uint8]) -> NDArray:
    """Within a colour, large patches weigh far more than specks. A rare colour weighs about as much as any."""
    count, patches = len(analysis.levels), patches_of(analysis).label(codes * (codes > _UNCLEAR))
    weights = np.select([codes == _ALIKE, codes == _UNCLEAR], [1e-4, 0.01], 0.0)
    weights[codes > _UNCLEAR] = np.bincount(patches)[patches]
    own = (codes > _UNCLEAR) & (codes <= _UNCLEAR + count)
    totals = np.bincount(codes, weights)
    return np.where(own, 1, 0.3) * weights / np.maximum(totals, 100)[codes] ** 0.85


def level_layers(analysis: Result, signs: NDArray) -> list[Layer]:
    """How many others each level is called above, by the pairs' ``signs``. This shows calls that make no partition."""
    called, count = np.flatnonzero(signs.any(axis=1)), len(analysis.levels)
    higher, wins = above(signs[called], count), np.zeros((count, len(signs)), np.int8)
    wins[:, called] = (higher.sum(axis=2) * ~higher.any(axis=1)).T
    rule = f"it is above at least {count // 2} of the others, and below none"
    return [
        Layer(
            key=f"preferred-{index}",
            group="Conditions that it is above",
            title=level,
            values=wins[index],
            shown=wins[index] >= count // 2,
            rule=rule,
            high=count - 1,
        )
        for index, level in enumerate(analysis.levels)
    ]
