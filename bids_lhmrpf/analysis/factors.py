"""A crossed design: which of its factors each node depends on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.analysis.preference import UNCLEAR_COLOUR
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.model.partitions import pair_indices

UNRESOLVED = "differs, but by no single factor"


def factor_pairs(context: Context) -> dict[str, NDArray[np.bool_]]:
    """For each factor, the pairs of cells that differ in it alone. Empty cells can leave a factor with none."""
    factors = context.design.get("factors", {})
    first, second = pair_indices(len(context.levels))
    values = {name: np.array([cells[level] for level in context.levels]) for name, cells in factors.items()}
    differs = {name: one[first] != one[second] for name, one in values.items()}
    return {name: pairs & (sum(differs.values()) == 1) for name, pairs in differs.items()}


def testable_factors(context: Context) -> dict[str, NDArray[np.bool_]]:
    """Those that have such a pair. Of the others the design can say nothing, so they get no map."""
    return {name: pairs for name, pairs in factor_pairs(context).items() if pairs.any()}


def depends(context: Context, separated: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    """(nodes, testable factors): whether some two cells that differ only in the factor are told apart."""
    columns = [separated[:, pairs].any(axis=1) for pairs in testable_factors(context).values()]
    return np.column_stack(columns) if columns else None


def factor_labels(result: Result, method: str) -> tuple[NDArray, list[dict[str, Any]]] | None:
    """A node's number has a bit for each factor. The next number is for calls that all span several factors."""
    separated = np.concatenate([region.decisions[method].separated for region in result.regions])
    if (found := depends(result, separated)) is None:
        return None
    names = list(testable_factors(result))
    ids, unresolved = found @ (1 << np.arange(len(names))), 1 << len(names)
    ids[(ids == 0) & separated.any(axis=1)] = unresolved
    legend = []
    for index in np.union1d(ids[ids > 0], 1 << np.arange(len(names))).tolist():
        own = [name for bit, name in enumerate(names) if index >> bit & 1]
        colour = PALETTE[(index - 1) % len(PALETTE)] if own else UNCLEAR_COLOUR
        legend.append({"index": index, "name": " and ".join(own) or UNRESOLVED, "color": colour, "factors": len(own)})
    return ids.astype(np.int32), legend
