"""The unique-volume table: how much of each region holds a level that is told apart from all the others."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import RegionResult, Result
from bids_lhmrpf.model.partitions import alone
from bids_lhmrpf.spaces.space import AREA_UNIT, NODE_UNIT, VOLUME_UNIT

SIZE_COLUMNS = {
    VOLUME_UNIT: ("voxels", "volume_mm3"),
    AREA_UNIT: ("vertices", "area_mm2"),
    NODE_UNIT: ("nodes", "size"),
}
COLUMNS = {
    "region": "The region.",
    "method": "lhmrpf for the model, or a comparison method.",
    "scope": "What the row is about: one level, one group of a grouping, or the whole factor.",
    "grouping": "For a group, its grouping.",
    "name": "The level or the group.",
    "rule": "alone: the level is alone in its block. any, all: any or all of the levels in scope are.",
    "voxels": "The number of voxels that meet the rule.",
    "volume_mm3": "Their volume, in mm^3.",
    "vertices": "The number of vertices that meet the rule.",
    "area_mm2": "Their area, in mm^2.",
    "nodes": "On a bare graph, the number of nodes that meet the rule.",
    "size": "On a bare graph, their number again: each node has the size 1.",
    "share": "Their share of the region's fitted voxels or vertices.",
    "merged_share": "The share of the region in which merging into a partition undid one of the method's calls.",
}


def volume_rows(analysis: Result) -> list[dict[str, Any]]:
    """One row for each region, method and rule, with the keys of ``COLUMNS`` that suit the region's unit."""
    return [row for region in analysis.regions for row in _region_rows(analysis, region)]


def _region_rows(analysis: Result, region: RegionResult) -> Iterator[dict[str, Any]]:
    sizes = analysis.space.measure(region.sites)
    count, size = SIZE_COLUMNS[analysis.space.unit_of(region.sites)]
    for method, decision in region.decisions.items():
        for rule, met in _rules(analysis, alone(decision.labels)):
            yield {
                "region": region.name,
                "method": method,
                **dict(zip(("scope", "grouping", "name", "rule"), rule, strict=True)),
                count: int(met.sum()),
                size: float(sizes[met].sum()),
                "share": float(met.mean()),
                "merged_share": decision.merged_share,
            }


def _rules(analysis: Result, unique: NDArray[np.bool_]) -> Iterator[tuple[tuple, NDArray[np.bool_]]]:
    for index, level in enumerate(analysis.levels):
        yield ("level", None, level, "alone"), unique[:, index]
    scopes: list[tuple[tuple, list[int]]] = [
        (("group", grouping, group), list(members))
        for grouping, groups in analysis.groupings.items()
        for group, members in groups.items()
    ]
    for scope, members in [*scopes, (("factor", None, None), list(range(len(analysis.levels))))]:
        yield (*scope, "any"), np.any(unique[:, members], axis=1)
        yield (*scope, "all"), np.all(unique[:, members], axis=1)
