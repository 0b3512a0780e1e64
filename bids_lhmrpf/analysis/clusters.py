"""The cluster tables: connected patches of one ordered partition or one preference, their places and effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.ordering import ordered_name, ordering
from bids_lhmrpf.analysis.patches import patches_of
from bids_lhmrpf.analysis.preference import preference_labels
from bids_lhmrpf.analysis.result import Result, once
from bids_lhmrpf.analysis.unique_volume import SIZE_COLUMNS

_CAVEAT = (
    "The effects are measured on the data that chose the cluster, so they exaggerate its differences: show them, but "
    "do not test them."
)
# By what a cluster's nodes share: the desc of the table's file, and what it holds.
TABLES = {
    "partition": ("clusters", f"Each connected patch of one ordered partition, the largest first. {_CAVEAT}"),
    "preference": ("preferences", f"Each connected patch of one preference, the largest first. {_CAVEAT}"),
}
_COLUMNS = {
    "cluster": "Its number, from the largest.",
    "region": "The region that it lies in.",
    "partition": "Each condition is told apart from, and higher than, all that follow a >. Those joined by = share a "
    "block. Where the calls do not divide all the conditions, the rest are said to be unplaced.",
    "preference": "The conditions that are told apart from, and higher than, all the rest.",
    "anatomy": "The named place that holds most of it. White matter counts only where nothing else is named.",
    "anatomy_share": "The share of the cluster that lies in that place.",
    "voxels": "Its number of voxels.",
    "volume_mm3": "Its volume, in mm^3.",
    "vertices": "Its number of vertices.",
    "area_mm2": "Its area, in mm^2.",
    "nodes": "On a bare graph, its number of nodes.",
    **{f"peak_{axis}": f"The {axis} in mm of its peak, where the effects lie furthest apart." for axis in "xyz"},
    "hemisphere": "On a surface, L or R.",
    "peak_vertex": "On a surface, the peak's vertex, counted from 0.",
    "peak_node": "On a bare graph, the peak's node, counted from 0.",
}


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each array has a row for each cluster, the largest first.

    Attributes:
        kinds: Its row of the ordering's ``kinds``, or its number in the preference map.
        parts: The place of its region among the result's.
        counts, sizes: Its number of nodes, and their volume or area.
        peaks: The node at which the effects lie furthest apart.
        effects: (clusters, levels), the mean of the nodes' posterior means.
        places, shares: Its anatomical name or None, and the share of its nodes that have that name.
    """

    kinds: NDArray
    parts: NDArray
    counts: NDArray
    sizes: NDArray
    peaks: NDArray
    effects: NDArray
    places: list[str | None]
    shares: NDArray


@once
def partition_clusters(result: Result) -> Clusters:
    return _clusters(result, ordering(result).of_nodes)


@once
def preference_clusters(result: Result) -> Clusters:
    """With many levels, the lower ones' order changes from node to node, and shatters the clusters of a partition."""
    ids, legend = preference_labels(result)
    return _clusters(result, ids * np.isin(ids, [row["index"] for row in legend if row["levels"]]))


def _clusters(result: Result, kinds: NDArray) -> Clusters:
    patches = patches_of(result)
    nodes, found = np.flatnonzero(kinds), patches.label(kinds)
    member_of = np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
    counts = np.bincount(member_of)
    effects = np.concatenate([region.posterior.effects for region in result.regions])[nodes]
    peaks = nodes[_largest(member_of, np.ptp(effects, axis=1))]
    sums = np.column_stack([np.bincount(member_of, column) for column in effects.T])
    places, named = _places(result, nodes, member_of)
    return Clusters(
        kinds=kinds[peaks],
        parts=patches.part_of[peaks],
        counts=counts,
        sizes=np.bincount(member_of, patches.sizes[nodes]),
        peaks=peaks,
        effects=sums / counts[:, None],
        places=places,
        shares=named / counts,
    )


def cluster_table(result: Result, by: str = "partition") -> dict[str, list[Any]]:
    """The columns that suit the result, by name. They are the same whether or not it has any cluster."""
    if by == "partition":
        clusters = partition_clusters(result)
        names = dict(enumerate(ordered_name(row, result.levels) for row in ordering(result).kinds.tolist()))
    else:
        clusters = preference_clusters(result)
        names = {row["index"]: row["name"] for row in preference_labels(result)[1]}
    parts, units = clusters.parts.tolist(), patches_of(result).units
    table: dict[str, list[Any]] = {
        "cluster": list(range(1, len(parts) + 1)),
        "region": [result.regions[part].name for part in parts],
        by: [names[kind] for kind in clusters.kinds.tolist()],
        **_peaks(result, clusters.peaks),
    }
    if result.atlases:
        table |= {"anatomy": clusters.places, "anatomy_share": _where(clusters.shares > 0, clusters.shares.round(3))}
    for unit in units:
        own = np.array([one == unit for one in units])[clusters.parts]
        count, size = SIZE_COLUMNS[unit]
        table |= {count: _where(own, clusters.counts), size: _where(own, clusters.sizes.round(2))}
    table |= {f"effect_{level}": one.tolist() for level, one in zip(result.levels, clusters.effects.T, strict=True)}
    return {name: table[name] for name in cluster_columns(result) if name in table}


def cluster_columns(result: Result) -> dict[str, str]:
    """What every column that may occur means, in order."""
    units = result.origin.units or "the input's units"
    return _COLUMNS | {f"effect_{level}": f"The mean effect of {level}, in {units}." for level in result.levels}


def _largest(groups: NDArray, values: NDArray) -> NDArray:
    """For each group that occurs, in order, the place of its largest value."""
    order = np.lexsort((-values, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def _places(result: Result, nodes: NDArray, member_of: NDArray) -> tuple[list[str | None], NDArray]:
    """Each cluster's commonest name, and how many of its nodes have it."""
    names: list[str | None] = [None]
    vague, codes = [True], []
    for region in result.regions:
        if anatomy := region.anatomy:
            codes.append(np.where(anatomy.places < 0, 0, anatomy.places.astype(np.int64) + len(names)))
            names += anatomy.names
            vague += anatomy.vague
        else:
            codes.append(np.zeros(len(region.sites), np.int64))
    pairs, counts = np.unique(member_of * len(names) + np.concatenate(codes)[nodes], return_counts=True)
    cluster, code = np.divmod(pairs, len(names))
    counts *= code > 0
    best = _largest(cluster, counts + len(nodes) * ~np.array(vague)[code])
    return [names[one] for one in code[best].tolist()], counts[best]


def _peaks(result: Result, peaks: NDArray) -> dict[str, list[Any]]:
    space, sites = result.space, patches_of(result).sites[peaks]
    ascending, back = np.unique(sites, return_inverse=True)
    if (positions := space.positions(ascending)) is None:
        return {"peak_node": sites.tolist()}
    table = {f"peak_{axis}": (one[back].round(1) + 0).tolist() for axis, one in zip("xyz", positions.T, strict=True)}
    for mesh, clusters in space.to_surfaces(np.arange(len(sites)), sites, outside=-1):
        sides, vertices = (table.setdefault(name, [None] * len(sites)) for name in ("hemisphere", "peak_vertex"))
        for vertex in np.flatnonzero(clusters >= 0).tolist():
            sides[int(clusters[vertex])], vertices[int(clusters[vertex])] = mesh.hemi, vertex
    return table


def _where(known: NDArray[np.bool_], values: NDArray) -> list[Any]:
    return [value if is_known else None for is_known, value in zip(known.tolist(), values.tolist(), strict=True)]
